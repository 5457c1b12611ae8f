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
from jaxgraphs.samplers import members, traced
from jaxgraphs.samplers.sampler import Sampler

# A step's random numbers come from a 64-bit counter, shared among four streams. With this limit on
# both `first_step` and `moves`, their sum cannot overflow it.
MAX_STEPS = 2**61


class MetropolisInfo(NamedTuple):
    """Statistics of a call of `metropolis`.

    Attributes:
        acceptance: the fraction of each chain's attempts that were accepted, of shape [chains].
    """

    acceptance: Float32[Array, "*chains"]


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
    """Advance each graph by `moves` attempted Metropolis-Hastings moves.

    Each graph is the state of its own Markov chain, which leaves the ensemble's law invariant
    (Metropolis et al., 1953; Hastings, 1970). A rejected or forbidden proposal counts as a move.
    The function is pure, and works under `jit`, `vmap` and `lax.scan`. It does not test for
    convergence, which `sample` does.

    **Moves on trees.** "auto" is best unless you need a particular dynamics.

    - "branch" cuts off a subtree, and attaches it to a node chosen in proportion to its degree.
      Choose it if each step must be a local change. It is the default with link weights, or with a
      term that depends on more than the degrees.
    - "graft" makes the same move on a Prüfer-like code of the tree, where it costs O(1) but may
      change many links. It is the default otherwise.
    - "leaf" moves a leaf to a uniformly random node. Choose it to follow Burda, Correia and
      Krzywicki (2001). The shape of a tree of N nodes then takes of order `N**2` attempts to relax.

    **Moves on causal trees** give a node a new parent with a smaller label, at O(1). "auto" mixes
    the two. It also draws the labels anew, at O(N), before step 0 and then every 8 N to 16 N steps.
    Without that, a hub stays on the label where it formed.

    - "preferential" picks the node uniformly, and the parent in proportion to its degree.
    - "rewire" picks the parent uniformly. It favours early nodes, which shape the whole tree.

    **Moves on other graphs.**

    - "preferential" moves one end of a link to a node chosen in proportion to its degree plus one.
      It is the default.
    - "rewire" moves one end of a link to a uniformly random node, as in the same paper.

    With a fugacity, two more moves are mixed in. One adds a link between two nodes, each chosen in
    proportion to its degree plus one, and the other removes a random link. If the weights are
    uniform and the graphs need not be connected, "auto" uses these two alone.

    On simple graphs with a fugacity, "triadic" adds to the moves of "auto" two that close and open
    triangles. Choose it if a term such as `gwesp` favours triangles in a sparse graph, whose
    triangles the other moves seldom change.

    **Keeping the degrees.** In any ensemble, "swap" makes two links exchange ends (Maslov and
    Sneppen, 2002). Choose it to keep the degrees of the start graphs, and so their number of links.
    On simple directed graphs it also reverses directed triangles, without which some graphs of
    those degrees could not be reached (Rao, Jana and Bandyopadhyay, 1996). With L links, a given
    triangle is proposed once in about `L**2 / 3` attempts.

    **Ergodicity.** Apart from "swap", a move that cannot reach every graph is refused. In
    particular, a move that changes a degree by one cannot cross a gap in the allowed degrees, such
    as that of the weights `{1: 1, 3: 1}`.

    With gaps, "auto" mixes in swaps, and runs in rounds during which the missing degrees have a
    small weight. A round is undone unless it ends on allowed degrees, which keeps the law exact.
    Ask for at least 16 L moves in a call, and at least 256, so that it holds a whole round. For
    simple graphs with gaps it is not known whether every graph can be reached, and `sample` says
    so.

    **Traced parameters.** The ensemble may be built under `jit`, `vmap` or `grad`, from traced
    weights, coefficients or a traced fugacity. Its sizes and allowed degrees must be concrete.
    Under `vmap`, the chains of all values run in one launch. The moves have no derivative, so take
    the gradient of a mean as its covariance with the gradient of `log_weight`. A traced value
    outside its range, such as a beta of 2, stops the computation with an error on a CPU. On a GPU
    or a TPU, it makes `info.acceptance` and `log_weight` NaN. Discard the graphs then.

    Args:
        key: a JAX random key.
        ensemble: the graphs and their weights, such as `Trees(100)`.
        graphs: one graph or a batch from that ensemble, as from `draw` or `initial_graphs`.
        moves: the number of attempts on each chain.
        move: "auto", or one of the moves above.
        schedule: how the chains are run. "fused" compiles all their steps into one kernel. In plain
            JAX, "lockstep" advances all chains together, and "sequential" one after another. All
            give the same graphs. "auto" is "fused", which falls back to plain JAX where it cannot
            run.
        first_step: the number of steps that the chains have already taken. A chain's random numbers
            depend only on the key, its index and the step, so to continue a run pass either this or
            a new key. It may be traced.
        first_chain: the index of the first chain, so that a large batch can be run in parts. It may
            be traced.

    Returns:
        A pair `(graphs, info)`. The new graphs have the shape of the given ones. `info.acceptance`,
        of shape [chains], is the fraction of each chain's attempts that were accepted.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> key, trees = jax.random.key(0), jg.Trees(20)
        >>> starts = jg.initial_graphs(key, trees, chains=4)
        >>> graphs, info = jg.metropolis(key, trees, starts, moves=1000)
        >>> graphs.edges.shape, info.acceptance.shape
        ((4, 19, 2), (4,))
    """
    spec = spec_of(ensemble, may_be_traced=True)
    sampler = Sampler(spec, move, schedule)
    moves = checks.integer("moves", moves, 0, MAX_STEPS)
    step = checks.counter("first_step", first_step, MAX_STEPS)
    graphs = as_graphs(graphs)
    validity.check(graphs)
    batch = membership.arranged(spec, as_batch(graphs))
    members.check(spec, batch)
    indices = devices.chain_indices(first_chain, len(batch))
    batch, accepted = sampler.advance(bits.seed(key), batch, indices, step, moves)
    acceptance = (accepted / float(max(moves, 1))).astype(jnp.float32)
    if spec.traced:
        acceptance += traced.fault(spec)
    info = MetropolisInfo(placement.placed_like(batch, acceptance))
    moved, info = shaped_like(graphs, (batch, info))
    return mark_valid(moved), info
