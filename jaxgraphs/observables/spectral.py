"""Return probabilities of the random walk, and the spectral dimension of a single graph."""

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
from jaxgraphs.observables.entries import Cost, Noise, Scalar

_EXACT_UP_TO = 256  # nodes; above this a graph with cycles is probed at random
_WIDTH = 32
_LONGEST_ON_TREES, _LONGEST = 10**12, 10**7


def check_times(times: ArrayLike, tree: bool) -> np.ndarray:
    if checks.is_traced(times):
        raise InputError("times must be known before jit: pass a list or a NumPy array.")
    longest = _LONGEST_ON_TREES if tree else _LONGEST
    values = np.asarray(times)
    if values.ndim != 1 or not values.size:
        raise InputError(
            f"times must be a list of whole numbers, such as [2, 4, 8], not {times!r}."
        )
    return np.array([checks.integer("A time", time, 0, longest) for time in values.tolist()])


def _on_tree(
    excess: bool, points: tree_spectrum.Contour, is_even: Array, tree: Graphs
) -> tuple[Array, Array]:
    walks = (tree_spectrum.excess_walks if excess else tree_spectrum.closed_walks)(points, tree)
    value = jnp.where(is_even, walks / tree.nodes, 0)
    return value, jnp.zeros_like(value)


def _on_graph(
    count: int,
    excess: bool,
    plan: graph_spectrum.Expansion,
    at_ends: Array,
    seed: Seed,
    index: Array,
    graph: Graphs,
) -> tuple[Array, Array]:
    key, exact = bits.derive(seed, index, bits.Purpose.PROBES), count >= graph.nodes
    sides = graph_spectrum.colouring(graph)

    def run_group(group: Array) -> Array:
        vectors = graph_spectrum.probes(key, graph.nodes, _WIDTH, group, exact)
        return graph_spectrum.transient_walks(plan, graph, sides, vectors)

    walks = lax.map(run_group, jnp.arange(-(-min(count, graph.nodes) // _WIDTH), dtype=jnp.int32))
    plateau = at_ends[0] * sides.steady + at_ends[1] * sides.alternating
    least, plateau = (-plateau, jnp.zeros_like(plateau)) if excess else (0, plateau)
    if exact:
        value = jnp.maximum(plateau + walks.sum(axis=(0, 2)), least)
        return value / graph.nodes, jnp.zeros_like(value)
    error = walks.std(axis=(0, 2), ddof=1) / float(np.sqrt(len(walks) * _WIDTH))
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
    """Tr f(D**-1 A) / N and its error, for functions f >= 0 that are `at_ends` at 1 and -1."""
    count = probes or (graphs.nodes if graphs.nodes <= _EXACT_UP_TO else _WIDTH)
    groups = -(-min(count, graphs.nodes) // _WIDTH)
    workspace = graph_spectrum.workspace(graphs, plan, _WIDTH) + 4 * groups * _WIDTH * at_ends.size
    shared = (plan, at_ends.astype(np.float32), seed)
    return for_each(_on_graph, graphs, (count, excess), shared, indices, workspace=workspace)


def probability_and_error(
    seed: Seed | None,
    indices: Indices | None,
    graphs: Graphs,
    times: np.ndarray,
    probes: int | None = None,
    excess: bool = False,
) -> tuple[Array, ...]:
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
    """P(T) = Tr (D**-1 A)**T / N at each of `times`: [chains, len(times)].

    On trees, and on other graphs of up to 256 nodes, the result has no noise. Otherwise it is an
    unbiased estimate from `probes` random vectors (32, or rounded up to a multiple of 32; exact if
    there is one for each node). With `return_error`, the standard errors come second.

    With `excess` it is P(T) less its plateau, which is 2/N on a tree at even T. No subtraction is
    made, so on trees it keeps its digits down to 1e-30.

    Links are walked in both directions, and a walker on an isolated node stays there.
    """
    graphs = checked(graphs)
    indices = devices.chain_indices(0, len(as_batch(graphs)))
    probes = None if probes is None else checks.integer("probes", probes)
    times = check_times(times, graphs.tree)
    result = probability_and_error(bits.seed(key), indices, graphs, times, probes, bool(excess))
    return result if return_error else result[0]


@functools.cache
def _grid(nodes: int, tree: bool) -> np.ndarray:
    """Even times, long enough for a path's walker to pass the window."""
    longest = max(nodes**1.6, 16.0) if tree else min(max(nodes**1.6, 16.0), _LONGEST)
    return 2 * np.unique(np.round(1.4 ** np.arange(np.log(longest) / np.log(1.4)))).astype(np.int64)


def _workspace(graph: Graphs) -> float:
    if graph.tree:
        return 0
    width = graph.nodes if graph.nodes <= _EXACT_UP_TO else _WIDTH
    plan = graph_spectrum.expansion(_grid(graph.nodes, False))
    return graph_spectrum.workspace(graph, plan, width)


def _window(nodes: int, first: Array) -> tuple[Array, Array]:
    upper = jnp.minimum(first, nodes ** (2 / 3))
    return upper, upper * nodes ** (-5 / 12)


def _slope(nodes: int, times: np.ndarray, transient: Array) -> Array:
    """-2 d log(N P - plateau) / d log T across the window, from the times at which it is met."""
    logs = jnp.log(jnp.maximum(transient, 1e-12))
    steps = np.diff(np.log(times)).astype(np.float32)

    def log_time(level: Array) -> Array:
        drops = jnp.maximum(logs[:-1] - logs[1:], 1e-9)
        return (jnp.clip((logs[:-1] - jnp.log(level)) / drops, 0, 1) * steps).sum()

    upper, lower = _window(nodes, transient[0])
    slope = float(5 / 6 * np.log(nodes)) / (log_time(lower) - log_time(upper))
    return jnp.where((transient[0] > 0.05) & (transient[-1] < lower), slope, jnp.nan)


def _dimension(seed: Seed, index: Array, graph: Graphs) -> tuple[Array, Array]:
    nodes, times = graph.nodes, _grid(graph.nodes, graph.tree)
    slope = functools.partial(_slope, nodes, times)
    if graph.tree:
        walks = tree_spectrum.closed_walks(tree_spectrum.contour(times), graph)
        return slope(walks - 2), jnp.float32(0)
    exact = nodes <= _EXACT_UP_TO
    width = nodes if exact else _WIDTH
    key = bits.derive(seed, index, bits.Purpose.PROBES)

    def total(walks: Array) -> Array:
        return walks.sum(axis=-1) if exact else walks.mean(axis=-1)

    walks = graph_spectrum.transient_walks(
        graph_spectrum.expansion(times),
        graph,
        graph_spectrum.colouring(graph),
        graph_spectrum.probes(key, nodes, width, 0, exact),
        lambda rows, last: total(last) <= _window(nodes, total(rows[0]))[1] * 0.8,
    )
    if exact:
        return slope(total(walks)), jnp.float32(0)
    jackknife = jax.vmap(slope, 1)((walks.sum(axis=1, keepdims=True) - walks) / (width - 1))
    return slope(total(walks)), jackknife.std() * float(np.sqrt(width - 1))


def _dimensions(graphs: Graphs, key: Key | None) -> tuple[Array, Array]:
    seed = np.zeros(2, np.uint32) if key is None else bits.seed(key)
    indices = devices.chain_indices(0, len(as_batch(graphs)))
    indices = indices if key is not None else np.zeros_like(indices)
    workspace = _workspace(checked(graphs))
    return for_each(_dimension, graphs, (), (seed,), indices, workspace=workspace)


_NOISE = Noise(
    lambda graph: not graph.tree and graph.nodes > _EXACT_UP_TO,
    lambda graph: _dimensions(graph, None)[1],
    f"On graphs with cycles and over {_EXACT_UP_TO} nodes the spectral dimension is estimated with "
    "noise",
    "Use trees or fewer nodes.",
)


@Scalar(cost=Cost.ALL_PAIRS, noise=_NOISE, workspace=_workspace)
def spectral_dimension(
    graphs: Graphs, key: Key | None = None, *, return_error: bool = False
) -> Any:
    """d_s of each single graph: -2 times the slope of log(N P(T) - plateau) against log T.

    N P(T) - plateau counts the modes that have not yet decayed. The slope is taken as it falls
    from N**(2/3), or from its value at T = 2 if that is less, by a factor N**(5/12). It is NaN
    where nothing is left to decay, as on a star.

    It has no noise on trees, or on other graphs of up to 256 nodes. Otherwise it rests on 32
    random vectors, fixed unless `key` is given, and `return_error` adds the standard errors.
    """
    result = _dimensions(graphs, key)
    return result if return_error else result[0]
