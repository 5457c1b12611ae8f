"""Exact, independent samples."""

import weakref
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxgraphs import checks
from jaxgraphs.compute import bits, devices, schedules
from jaxgraphs.compute.fused import program
from jaxgraphs.ensembles import Ensemble, check_ensemble
from jaxgraphs.exact.degrees import Halving, draw_degrees, halving
from jaxgraphs.exact.wiring import wire
from jaxgraphs.graphs import Graphs

_plans: weakref.WeakKeyDictionary[Ensemble, list[Halving]] = weakref.WeakKeyDictionary()


def check_batch(chains: Any, nodes: int, links: int, copies: int = 1) -> int:
    chains = checks.integer("chains", chains, most=2**31)
    checks.fits_in_memory(
        f"{chains:,} graphs of {nodes:,} nodes and {links:,} links",
        copies * chains * (4 * nodes + 8 * links),
        "Ask for fewer chains or smaller graphs.",
    )
    return chains


def draw_one(links: int, tree: bool, plans: list[Halving], seed: Array, index: Array) -> Graphs:
    key = bits.derive(seed, index, bits.Purpose.DRAW)
    sides = [draw_degrees(plan, bits.derive(key, side)) for side, plan in enumerate(plans)]
    return wire(bits.derive(key, 2), sides, links, tree)


def plans_of(ensemble: Ensemble) -> list[Halving]:
    if ensemble not in _plans:
        plans = [halving(row, ensemble.nodes, ensemble._balls) for row in ensemble._log_weights]
        with jax.ensure_compile_time_eval():
            _plans[ensemble] = jax.device_put(plans)
    return _plans[ensemble]


def draw_by_node_weights(seed: Any, ensemble: Ensemble, indices: Any) -> Graphs:
    """Trees or multigraphs under the ensemble's node weights, whatever else it asks for."""
    static = (ensemble.links, ensemble._tree)
    workspace = 100 * (ensemble.nodes + ensemble.links)
    return devices.over_chains(
        draw_one, static, (plans_of(ensemble), seed), (indices,), workspace=workspace
    )


def schedule_of(ensemble: Ensemble) -> schedules.Schedule:
    shared, rows = (plans_of(ensemble), np.zeros(2, np.uint32)), (devices.chain_indices(0, 1),)
    kernel = program.of(draw_one, (ensemble.links, ensemble._tree), shared, rows)
    return schedules.choose("auto", kernel)


def check_exact(ensemble: Ensemble) -> None:
    if not ensemble._exact:
        cause = "simple graphs" if ensemble._simple else "weighted links"
        raise ValueError(
            f"There are no exact draws for {cause}. Use sample, whose method 'auto' runs "
            "Metropolis, or initial_graphs for a valid start."
        )


def draw(key: Any, ensemble: Ensemble, chains: int = 1, *, first_chain: int = 0) -> Graphs:
    """Exact, independent, randomly labelled trees or multigraphs, directed ones included.

    Graph i depends on the key and on `first_chain` + i alone.
    """
    check_exact(check_ensemble(ensemble))
    chains = check_batch(chains, ensemble.nodes, ensemble.links)
    indices = devices.chain_indices(first_chain, chains)
    return draw_by_node_weights(bits.seed(key), ensemble, indices)
