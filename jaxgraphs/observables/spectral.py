"""The return probability of the random walk, and the spectral dimension of a single graph.

With A the adjacency matrix and D the diagonal matrix of degrees, the walk's transition matrix is
D**-1 A. On N nodes the return probability after T steps is P(T) = Tr (D**-1 A)**T / N. Its
"plateau" is the part that never decays, which comes from the eigenvalues 1 and -1, and the rest is
its "excess". Beside N P, "plateau" stands for that part times N.

This module checks the arguments and chooses a method: `tree_spectrum` on trees, and
`graph_spectrum` on other graphs.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxgraphs.backend import bits, devices
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Indices, Key, Seed
from jaxgraphs.graphs.batch import Graphs, as_batch
from jaxgraphs.observables import graph_spectrum, tree_spectrum
from jaxgraphs.observables.batching import checked, for_each
from jaxgraphs.observables.registry import Cost, Estimate, Scalar

# Up to this many nodes, the trace on a graph with cycles is exact. That takes one probe vector for
# each node, so larger graphs get random probes instead, trading noise for time.
_EXACT_UP_TO = 256
_GROUP_SIZE = 32  # probe vectors that run together: one random word gives a node its 32 signs
# The longest times that are accepted. The cost grows as log T on trees, but as sqrt(T) on other
# graphs, where rounding errors also grow with T.
_MAX_TIME_ON_TREES, _MAX_TIME = 10**12, 10**7


def checked_list(name: str, given: ArrayLike, description: str) -> list:
    """Return an argument as a list, or raise `InputError` unless it is flat and not empty."""
    if checks.is_traced(given):
        raise InputError(f"{name} must be known before jit: pass a list or a NumPy array.")
    try:
        values = np.asarray(given)
    except ValueError:  # a ragged list, which is refused below
        values = np.empty(0)
    if values.ndim != 1 or not values.size:
        raise InputError(f"{name} must be a list of {description}, not {given!r}.")
    return values.tolist()


def default_times(nodes: int, tree: bool) -> np.ndarray:
    """Return times that double up to N**1.5, about how long a walk takes to cross a generic tree.

    On graphs with cycles they end sooner.
    """
    longest = nodes**1.5 if tree else min(nodes, 1024)
    return 2 ** np.arange(1, max(int(np.log2(longest)), 3) + 1)


def check_times(times: ArrayLike, tree: bool) -> np.ndarray:
    """Return a user's times as an array of integers, or raise `InputError`."""
    longest = _MAX_TIME_ON_TREES if tree else _MAX_TIME
    listed = checked_list("times", times, "whole numbers, such as [2, 4, 8]")
    return np.array([checks.integer("Each time", time, 0, longest) for time in listed])


def _on_tree(
    excess: bool, points: tree_spectrum.Contour, is_even: Array, tree: Graphs
) -> tuple[Array, Array]:
    """Return one tree's return probabilities, or their excess, and errors of zero."""
    walks = (
        tree_spectrum.excess_walks(points, tree)
        if excess
        else tree_spectrum.closed_walks(points, tree)
    )
    value = jnp.where(is_even, walks / tree.nodes, 0)
    return value, jnp.zeros_like(value)


def _on_graph(
    probe_count: int,
    excess: bool,
    plan: graph_spectrum.Expansion,
    at_ends: Array,
    seed: Seed,
    index: Array,
    graph: Graphs,
) -> tuple[Array, Array]:
    """Return the result of `traces` for one graph, whose index in the batch seeds its probes."""
    key = bits.derive(seed, index, bits.Purpose.PROBES)
    exact = probe_count >= graph.nodes
    colours = graph_spectrum.colouring(graph)

    def run_group(group: Array) -> Array:
        vectors = graph_spectrum.probes(key, graph.nodes, _GROUP_SIZE, group, exact)
        return graph_spectrum.transient_walks(plan, graph, colours, vectors)

    walks = lax.map(
        run_group, jnp.arange(-(-min(probe_count, graph.nodes) // _GROUP_SIZE), dtype=jnp.int32)
    )
    plateau = at_ends[0] * colours.stationary + at_ends[1] * colours.alternating
    # A trace of f >= 0 is not negative, so an exact result is clipped at `least` against rounding.
    least, plateau = (-plateau, jnp.zeros_like(plateau)) if excess else (0, plateau)
    if exact:
        value = jnp.maximum(plateau + walks.sum(axis=(0, 2)), least)
        return value / graph.nodes, jnp.zeros_like(value)
    error = walks.std(axis=(0, 2), ddof=1) / float(np.sqrt(len(walks) * _GROUP_SIZE))
    return (plateau + walks.mean(axis=(0, 2))) / graph.nodes, error / graph.nodes


def traces(
    seed: Seed | None,
    indices: Indices | None,
    graphs: Graphs,
    plan: graph_spectrum.Expansion,
    at_ends: np.ndarray,
    probes: int | None,
    excess: bool = False,
) -> tuple[Array, Array]:
    """Return Tr f(D**-1 A) / N and its standard error, for several functions f >= 0.

    Args:
        seed, indices: each graph's probes are drawn from the seed and that graph's index.
        plan: the Chebyshev expansions of the functions.
        at_ends: their values at 1 and at -1, as an array [2, functions].
        probes: the number of probe vectors, or None for the default.
        excess: whether to leave out the eigenvalues 1 and -1.
    """
    probe_count = probes or (graphs.nodes if graphs.nodes <= _EXACT_UP_TO else _GROUP_SIZE)
    groups = -(-min(probe_count, graphs.nodes) // _GROUP_SIZE)
    workspace = (
        graph_spectrum.workspace(graphs, plan, _GROUP_SIZE)
        + 4 * groups * _GROUP_SIZE * at_ends.size
    )
    shared = (plan, at_ends.astype(np.float32), seed)
    return for_each(_on_graph, graphs, (probe_count, excess), shared, indices, workspace=workspace)


def probability_and_error(
    seed: Seed | None,
    indices: Indices | None,
    graphs: Graphs,
    times: np.ndarray,
    probes: int | None = None,
    excess: bool = False,
) -> tuple[Array, ...]:
    """Return the return probabilities and their standard errors, for checked arguments.

    Trees need no random numbers, so for them `seed` and `indices` may be None.
    """
    if graphs.tree:
        return for_each(_on_tree, graphs, (excess,), (tree_spectrum.contour(times), times % 2 == 0))
    ascending, place = np.unique(times, return_inverse=True)
    checks.fits_in_memory(
        "The expansion", 300 * len(ascending) * np.sqrt(ascending[-1]), "Ask for fewer times."
    )
    plan, at_ends = graph_spectrum.expansion(ascending), np.power([[1], [-1]], ascending)
    value, error = traces(seed, indices, graphs, plan, at_ends, probes, excess)
    if (place == np.arange(len(times))).all():
        return value, error
    return tuple(jnp.stack([each[..., at] for at in place], axis=-1) for each in (value, error))


def return_probability(
    key: Key,
    graphs: Graphs,
    times: ArrayLike,
    *,
    probes: int | None = None,
    return_error: bool = False,
    excess: bool = False,
) -> Any:
    """Return the probability that a random walk is back at its start after T steps.

    With A the adjacency matrix and D the diagonal matrix of the degrees, the mean over all starting
    nodes is::

        P(T) = Tr (D**-1 A)**T / N

    Links are walked in both directions, and a walker on an isolated node stays there.

    At long times P(T) levels off at a *plateau*. Each component adds 1/N to it. A bipartite
    component with links adds 2/N at even T, and nothing at odd T. So on a tree P(T) is 0 at odd T,
    and tends to 2/N at even T.

    **Methods.** No dense matrix is formed.

    - On a tree, the leaves are eliminated one by one, and P(T) follows from a contour integral
      (Weideman and Trefethen, 2007). This costs O(N log T). It has no noise, and the rounding error
      is about 1e-4 of the value.
    - On other graphs of up to 256 nodes, the trace is expanded in Chebyshev polynomials (Weiße,
      Wellein, Alvermann and Fehske, 2006), with one probe vector for each node. This costs
      O(N L sqrt(T)). It has no noise, and the error is about 1e-3 at T = 1e6.
    - On larger graphs, the same expansion is applied to a few random probe vectors (Hutchinson,
      1989). This costs O(L sqrt(T)), and gives an unbiased estimate.

    **Late times.** The excess of P(T) over its plateau is eventually lost in the rounding of P(T).
    `excess=True`, or `measure="return_excess"` in `sample`, computes it with no subtraction. On
    trees its error is about 1e-5 of its value, down to values of 1e-30, or to `1e-7 * 0.75**T` on a
    tree that is nearly a star. On graphs with cycles, rounding leaves an error of about 5e-8. The
    ensemble mean of a late excess rests on the few slowest graphs, and `sample` warns when it does.

    Args:
        key: a JAX random key, for the probes.
        graphs: one graph, a batch or a `Network`.
        times: a list of whole numbers of steps T, up to 1e12 on trees and 1e7 on other graphs.
        probes: the number of probe vectors, which is rounded up to a multiple of 32. The default is
            32 above 256 nodes. With one for each node, the result has no noise.
        return_error: whether to return the standard errors due to the probes too. They are 0 where
            there is no noise.
        excess: whether to return P(T) minus its plateau.

    Returns:
        An array of shape [chains, len(times)], or with `return_error` the pair of it and its
        errors.

    Example:
        >>> import jax
        >>> import jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 3]], nodes=4)
        >>> returns = jg.observables.return_probability(jax.random.key(0), path, [1, 2, 100])
        >>> [round(value, 3) for value in returns.tolist()]
        [0.0, 0.625, 0.5]
    """
    graphs = checked(graphs)
    indices = devices.chain_indices(0, len(as_batch(graphs)))
    probes = None if probes is None else checks.integer("probes", probes)
    times = check_times(times, graphs.tree)
    result = probability_and_error(bits.seed(key), indices, graphs, times, probes, bool(excess))
    return result if return_error else result[0]


@functools.cache
def _time_grid(nodes: int, tree: bool) -> np.ndarray:
    """Return a geometric grid of even times, long enough to pass `_window` even on a path.

    A path leaves the window at a time of order N**1.5, so the grid runs to the order of N**1.6.
    """
    longest = max(nodes**1.6, 16.0) if tree else min(max(nodes**1.6, 16.0), _MAX_TIME)
    return 2 * np.unique(np.round(1.4 ** np.arange(np.log(longest) / np.log(1.4)))).astype(np.int64)


def _workspace(graph: Graphs) -> float:
    """Return the extra bytes that the spectral dimension of one graph needs."""
    if graph.tree:
        return 0
    width = graph.nodes if graph.nodes <= _EXACT_UP_TO else _GROUP_SIZE
    plan = graph_spectrum.expansion(_time_grid(graph.nodes, False))
    return graph_spectrum.workspace(graph, plan, width)


def _window(nodes: int, first: Array) -> tuple[Array, Array]:
    """Return the upper and lower values of N P - plateau between which the slope is taken.

    `first` is its value at T = 2.
    """
    upper = jnp.minimum(first, nodes ** (2 / 3))
    return upper, upper * nodes ** (-5 / 12)


def _slope(nodes: int, times: np.ndarray, transient: Array) -> Array:
    """Return -2 d log(N P - plateau) / d log T across the window, or NaN if it is not crossed.

    `transient` is N P - plateau at `times`. The time at which it passes each edge of the window is
    interpolated on logarithmic scales.
    """
    logs = jnp.log(jnp.maximum(transient, 1e-12))
    steps = np.diff(np.log(times)).astype(np.float32)

    def log_time(level: Array) -> Array:
        """Return log(T / times[0]) at the T where the falling curve passes `level`."""
        drops = jnp.maximum(logs[:-1] - logs[1:], 1e-9)
        return (jnp.clip((logs[:-1] - jnp.log(level)) / drops, 0, 1) * steps).sum()

    upper, lower = _window(nodes, transient[0])
    # The window spans a factor N**(5/12), and twice its logarithm is (5/6) log N.
    slope = float(5 / 6 * np.log(nodes)) / (log_time(lower) - log_time(upper))
    # At 0.05 or less at T = 2, as on a star, there is taken to be nothing left to decay.
    return jnp.where((transient[0] > 0.05) & (transient[-1] < lower), slope, jnp.nan)


def _dimension(seed: Seed, index: Array, graph: Graphs) -> tuple[Array, Array]:
    """Return one graph's spectral dimension, and its jackknife error over the probes."""
    nodes, times = graph.nodes, _time_grid(graph.nodes, graph.tree)
    slope = functools.partial(_slope, nodes, times)
    if graph.tree:
        walks = tree_spectrum.closed_walks(tree_spectrum.contour(times), graph)
        return slope(walks - 2), jnp.float32(0)
    exact = nodes <= _EXACT_UP_TO
    width = nodes if exact else _GROUP_SIZE
    key = bits.derive(seed, index, bits.Purpose.PROBES)

    def total(walks: Array) -> Array:
        return walks.sum(axis=-1) if exact else walks.mean(axis=-1)

    walks = graph_spectrum.transient_walks(
        graph_spectrum.expansion(times),
        graph,
        graph_spectrum.colouring(graph),
        graph_spectrum.probes(key, nodes, width, 0, exact),
        # Stop once the curve is safely past the window, at 0.8 of its lower edge.
        lambda rows, last: total(last) <= _window(nodes, total(rows[0]))[1] * 0.8,
    )
    if exact:
        return slope(total(walks)), jnp.float32(0)
    jackknife = jax.vmap(slope, 1)((walks.sum(axis=1, keepdims=True) - walks) / (width - 1))
    return slope(total(walks)), jackknife.std() * float(np.sqrt(width - 1))


def _dimension_error(graph: Graphs) -> Array:
    return spectral_dimension(graph, return_error=True)[1]


_ESTIMATE = Estimate(
    lambda graph: not graph.tree and graph.nodes > _EXACT_UP_TO,
    _dimension_error,
    f"On graphs with cycles and over {_EXACT_UP_TO} nodes the spectral dimension is estimated with "
    "noise",
    "Use trees or fewer nodes.",
)


@Scalar(cost=Cost.ALL_PAIRS, estimate=_ESTIMATE, workspace=_workspace)
def spectral_dimension(
    graphs: Graphs, key: Key | None = None, *, return_error: bool = False
) -> Any:
    """Return the effective spectral dimension d_s of each single graph.

    Let P(T) be the `return_probability` after T steps. Then K(T) = N (P(T) - plateau) counts the
    modes of the walk that have not yet decayed, and::

        d_s = -2 d log K / d log T

    The slope is taken over the even times in which K falls by a factor `N**(5/12)`. That fall
    begins at `K = N**(2/3)`, or at K(2) if that is less.

    This is an effective exponent at the graph's own size, meant for comparing graphs and for
    studying fluctuations. For the exponent of an ensemble as N grows, use `jaxgraphs.dimensions`.

    A measurement costs O(N log N) on a tree, and otherwise as much as `return_probability` at the
    last time that is needed. It has no change statistic. On graphs with cycles and over 256 nodes
    it is estimated from 32 random probe vectors, and because of that noise it cannot be a term
    there.

    Args:
        graphs: one graph, a batch or a `Network`.
        key: a JAX random key for the probes. Without one, all graphs get the same fixed probes.
        return_error: whether to return the standard errors due to the probes too.

    Returns:
        An array of shape [chains], or with `return_error` the pair of it and its errors. A value is
        NaN where nothing is left to decay, as on a star.

    Example:
        >>> import jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[n, n + 1] for n in range(999)], nodes=1000)
        >>> round(float(jg.observables.spectral_dimension(path)))
        1
    """
    seed = np.zeros(2, np.uint32) if key is None else bits.seed(key)
    indices = devices.chain_indices(0, len(as_batch(graphs)))
    indices = indices if key is not None else np.zeros_like(indices)
    workspace = _workspace(checked(graphs))
    result = for_each(_dimension, graphs, (), (seed,), indices, workspace=workspace)
    return result if return_error else result[0]
