"""Metropolis moves on a user's own graphs."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float32

from jaxgraphs.backend import bits, devices, placement
from jaxgraphs.base import checks
from jaxgraphs.base.types import Key
from jaxgraphs.graphs import validity
from jaxgraphs.graphs.batch import Graphs, as_batch, as_graphs, mark_valid, shaped_like
from jaxgraphs.model import membership
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.samplers import members
from jaxgraphs.samplers.sampler import Sampler

MAX_STEPS = 2**61


class MetropolisInfo(NamedTuple):
    acceptance: Float32[Array, "*chains"]  # the share of attempts that were accepted


def metropolis(
    key: Key,
    ensemble: Ensemble,
    graphs: Graphs,
    moves: int,
    move: str = "auto",
    *,
    schedule: str = "auto",
    first_step: int = 0,
    first_chain: int = 0,
) -> tuple[Graphs, MetropolisInfo]:
    """Attempt `moves` Metropolis moves on each chain. Works under `jit`, `vmap` and `scan`.

    Args:
        move: "auto"; for trees "graft", "branch", "leaf" or "swap"; for other graphs
            "preferential", "rewire" or "swap". Swaps keep every degree.
        schedule: "fused" (one compiled kernel), or in plain JAX "lockstep" or "sequential" (chain
            by chain). All give the same graphs. "auto" is "fused", which falls back to lockstep
            where it cannot run.
        first_step, first_chain: where these steps and chains lie in a longer or wider run. A
            chain's random numbers depend on the key, its index and the step alone, so to continue
            a run pass either a new key or the number of steps already taken. Both may be traced.
    """
    spec = spec_of(ensemble)
    sampler = Sampler(spec, move, schedule)
    moves = checks.integer("moves", moves, 0, MAX_STEPS)
    step = checks.counter("first_step", first_step, MAX_STEPS)
    validity.check(graphs := as_graphs(graphs))
    batch = membership.fitted(spec, as_batch(graphs))
    members.check(spec, batch)
    indices = devices.chain_indices(first_chain, len(batch))
    batch, accepted = sampler.advance(bits.seed(key), batch, indices, step, moves)
    acceptance = (accepted / float(max(moves, 1))).astype(jnp.float32)
    info = MetropolisInfo(placement.beside(batch, acceptance))
    moved, info = shaped_like(graphs, (batch, info))
    return mark_valid(moved), info
