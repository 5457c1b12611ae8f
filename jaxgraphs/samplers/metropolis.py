"""The public function that runs Metropolis moves on graphs that the user supplies."""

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

# A step's random numbers come from a 64-bit counter, shared among four streams. With this limit on
# both `first_step` and `moves`, their sum cannot overflow it.
MAX_STEPS = 2**61


class MetropolisInfo(NamedTuple):
    """Statistics of a call of `metropolis`, with one value for each chain."""

    acceptance: Float32[Array, "*chains"]  # the fraction of attempts that were accepted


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
    """Advance each graph by `moves` attempted Metropolis moves.

    Each graph is the state of its own Markov chain, which leaves the ensemble's law invariant. A
    rejected proposal counts as a move. The function works under `jit`, `vmap` and `scan`.

    Args:
        key: a JAX random key.
        ensemble: the graphs and their weights, such as `Trees(100)`.
        graphs: one graph or a batch from that ensemble, as from `draw` or `initial_graphs`.
        moves: the number of attempts on each chain.
        move: "auto"; for trees "graft", "branch", "leaf" or "swap"; for other graphs
            "preferential", "rewire" or "swap". Swaps keep every degree.
        schedule: "fused" (one compiled kernel), or in plain JAX "lockstep" or "sequential" (chain
            by chain). All give the same graphs. "auto" is "fused", which falls back to lockstep
            where it cannot run.
        first_step, first_chain: where these steps and chains lie in a longer or wider run. A
            chain's random numbers depend on the key, its index and the step alone, so to continue a
            run pass either a new key or the number of steps already taken. Both may be traced.

    Returns:
        The new graphs, in the shape of `graphs`, and a `MetropolisInfo` with the acceptance rates.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> key, trees = jax.random.key(0), jg.Trees(20)
        >>> starts = jg.initial_graphs(key, trees, chains=4)
        >>> graphs, info = jg.metropolis(key, trees, starts, moves=1000)
        >>> graphs.edges.shape, info.acceptance.shape
        ((4, 19, 2), (4,))
    """
    spec = spec_of(ensemble)
    sampler = Sampler(spec, move, schedule)
    moves = checks.integer("moves", moves, 0, MAX_STEPS)
    step = checks.counter("first_step", first_step, MAX_STEPS)
    graphs = as_graphs(graphs)
    validity.check(graphs)
    batch = membership.padded_to_capacity(spec, as_batch(graphs))
    members.check(spec, batch)
    indices = devices.chain_indices(first_chain, len(batch))
    batch, accepted = sampler.advance(bits.seed(key), batch, indices, step, moves)
    acceptance = (accepted / float(max(moves, 1))).astype(jnp.float32)
    info = MetropolisInfo(placement.placed_like(batch, acceptance))
    moved, info = shaped_like(graphs, (batch, info))
    return mark_valid(moved), info
