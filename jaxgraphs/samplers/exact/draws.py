"""Exact draws from an ensemble: its degrees, and then a uniform wiring of them."""

import weakref

import jax
import numpy as np
from jax import Array

from jaxgraphs.backend import bits, devices, schedules
from jaxgraphs.backend.fused import program
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Indices, Key, Seed
from jaxgraphs.graphs.batch import Graphs, mark_valid
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.samplers.exact.degrees import Halving, draw_degrees, halving
from jaxgraphs.samplers.exact.wiring import wire

_plans: weakref.WeakKeyDictionary[Spec, list[Halving]] = weakref.WeakKeyDictionary()


def draw_one(links: int, tree: bool, plans: list[Halving], seed: Seed, index: Array) -> Graphs:
    key = bits.derive(seed, index, bits.Purpose.DRAW)
    sides = [draw_degrees(plan, bits.derive(key, side)) for side, plan in enumerate(plans)]
    return wire(bits.derive(key, 2), sides, links, tree)


def plans_of(spec: Spec) -> list[Halving]:
    if spec not in _plans:
        plans = [halving(row, spec.nodes, spec.balls) for row in spec.log_weights]
        with jax.ensure_compile_time_eval():
            _plans[spec] = jax.device_put(plans)
    return _plans[spec]


def draw_by_node_weights(seed: Seed, spec: Spec, indices: Indices) -> Graphs:
    """Trees or multigraphs under the ensemble's node weights, whatever else it asks for."""
    static = (spec.links, spec.tree)
    workspace = 100 * (spec.nodes + spec.links)
    return devices.over_chains(
        draw_one, static, (plans_of(spec), seed), (indices,), workspace=workspace, schedule="fused"
    )


def schedule_of(spec: Spec) -> schedules.Schedule:
    shared, rows = (plans_of(spec), np.zeros(2, np.uint32)), (devices.chain_indices(0, 1),)
    kernel = program.of(draw_one, (spec.links, spec.tree), shared, rows)
    return schedules.choose("auto", kernel)


def check_exact(spec: Spec) -> None:
    if not spec.exact:
        cause = "simple graphs" if spec.simple else "weighted links, terms or a fugacity"
        raise InputError(
            f"There are no exact draws for {cause}. Use sample, whose method 'auto' runs "
            "Metropolis, or initial_graphs for a valid start."
        )


def draw(key: Key, ensemble: Ensemble, chains: int = 1, *, first_chain: int = 0) -> Graphs:
    """Exact, independent, randomly labelled trees or multigraphs, directed ones included.

    Graph i depends on the key and on `first_chain` + i alone.
    """
    check_exact(spec := spec_of(ensemble))
    chains = checks.batch(chains, spec.nodes, spec.links)
    indices = devices.chain_indices(first_chain, chains)
    return mark_valid(draw_by_node_weights(bits.seed(key), spec, indices))
