"""Observables that read the noise of a graph: percolation, outbreaks and a user's own.

A function that `reads_noise` takes `NoisyGraphs`. `catalogue.measure` gives fresh noise to graphs
that have none, and the chains of `rare` carry theirs.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxgraphs.backend import bits, loops
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs, as_batch, edges_with_loops, shaped_like
from jaxgraphs.graphs.connectivity import component_labels
from jaxgraphs.graphs.noise import Noise, NoisyGraphs, with_fresh_noise, with_words
from jaxgraphs.observables.batching import checked, for_each
from jaxgraphs.observables.registry import (
    FAMILIES,
    Cluster,
    Family,
    Refinement,
    Scalar,
    Values,
    member,
    with_multiplicity,
)


class _NoisyFunction:
    """A function of one graph and its noise, which can be called as `with_noise` describes."""

    reads_noise = True

    def __init__(self, function: Callable[[Graphs, Noise], Array]) -> None:
        self._function, self.__doc__ = function, function.__doc__
        self.__name__ = getattr(function, "__name__", "")

    def __call__(self, first: PyTree, second: PyTree = None) -> Array:
        """Take one graph that carries its noise, a graph and a `Noise`, or a key and graphs."""
        if isinstance(first, NoisyGraphs):
            return self._function(with_words(first, None), first.noise)
        if second is None:
            raise InputError(
                "This observable is random on a given graph. Call it with a key, as in "
                "f(key, graphs), or within with_noise as f(graph, noise)."
            )
        if isinstance(first, Graphs) and hasattr(second, "links"):
            return self._function(first, second)
        seed, graphs = bits.seed(first), checked(second)
        return shaped_like(graphs, jax.vmap(self)(with_fresh_noise(as_batch(graphs), seed)))


def with_noise(function: Callable[[Graphs, Noise], Array]) -> Callable[..., Array]:
    """Make an observable from a function of one graph and its random numbers.

    Each link and each node carries one number, which is uniform in [0, 1) and independent of all
    others. These numbers are the *noise*. `sample`, `scan` and `analyze` draw new noise for each
    graph, which all observables of that graph share. In `rare` the noise is part of each chain's
    state, so the result is the law over graphs and noise together (Hartmann, 2014). An observable
    with noise cannot be a term of an ensemble.

    Args:
        function: a JAX function `f(graph, noise)`. `noise.links` has one float32 for each row of
            `graph.edges`, and `noise.nodes` one for each node. If the number of links fluctuates,
            the rows that are not links hold NaN.

    Returns:
        An observable. To evaluate it yourself, call it with a key and one graph, a batch or a
        `Network`. Within another function that has noise, call it with the graph and the noise.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> @jg.observables.with_noise
        ... def survivors(graph, noise):  # the links whose two ends have both survived
        ...     return ((noise.nodes[graph.edges] < 0.5).all(axis=1) & graph.present).sum()
        >>> run = jg.sample(jax.random.key(0), jg.Trees(101), 1024, measure=[survivors])
        >>> round(run["survivors"].mean().item())
        25
    """
    if not callable(function):
        raise InputError(f"with_noise takes a function f(graph, noise), not {function!r:.60}.")
    return _NoisyFunction(function)


def _built_in(kernel: Callable[[float, Noise, Graphs], Array], q: float) -> _NoisyFunction:
    """Return the observable `kernel(q, noise, graph)`, to be compiled for the hardware in use."""

    def of_one(graph: Graphs, noise: Noise) -> Array:
        return for_each(kernel, graph, (q,), (), Noise(noise.links[None], noise.nodes[None]))

    return _NoisyFunction(of_one)


def _checked_probability(name: str, q: float) -> float:
    if not 0 <= (number := checks.number(f"The probability q of {name}", q)) <= 1:
        raise InputError(
            f"The probability q of {name} must lie between 0 and 1, but is {number:g}. Write 10% "
            "as 0.1."
        )
    return number


def _clusters(q: float, noise: Noise, graph: Graphs) -> Array:
    """Label each node with its cluster. A link is kept if its noise is below q."""
    return component_labels(edges_with_loops(graph), graph.nodes, noise.links < q)


def _cluster(
    members: Callable[[float, Noise, Graphs], Array], q: float, follows_directions: bool
) -> Cluster | None:
    """Describe a cluster to the move that resizes it, unless every link is closed or open."""
    return Cluster(q, _built_in(members, q), follows_directions) if 0 < np.float32(q) < 1 else None


def _in_largest_cluster(q: float, noise: Noise, graph: Graphs) -> Array:
    labels = _clusters(q, noise, graph)
    return (labels == loops.count(labels, graph.nodes).argmax()).astype(jnp.int32)


def _largest_cluster(q: float, noise: Noise, graph: Graphs) -> Array:
    return loops.count(_clusters(q, noise, graph), graph.nodes).max()


def _refined_largest_cluster(q: float, noise: Noise, graph: Graphs) -> Array:
    return with_multiplicity(loops.count(_clusters(q, noise, graph), graph.nodes), graph.nodes)


@functools.cache
def _percolation(q: float) -> Callable[..., Array]:
    properties = Scalar(
        Values.NODES,
        refinement=Refinement(_built_in(_refined_largest_cluster, q)),
        cluster=_cluster(_in_largest_cluster, q, follows_directions=False),
    )
    return member(percolation, q, _built_in(_largest_cluster, q), properties)


def percolation(q: float) -> Callable[..., Array]:
    """Return the observable of bond percolation: the number of nodes in the largest cluster.

    Each link is kept with probability q, and the clusters are the components of what remains
    (Callaway et al., 2000). Directions are ignored. By name it is "percolation:Q", as in
    "percolation:0.5".

    It is random on a given graph: a link is kept if its noise is below q (see `with_noise`). A
    measurement costs about O(L).

    Args:
        q: the probability that a link is kept, from 0 to 1.

    Returns:
        An observable with int32 values from 1 to N. To evaluate it yourself, call it with a key
        and one graph, a batch or a `Network`.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 2], [3, 4]], nodes=6)
        >>> [int(jg.observables.percolation(q)(jax.random.key(0), graph)) for q in (0, 1)]
        [1, 3]
    """
    return _percolation(_checked_probability("percolation", q))


def _infected(q: float, noise: Noise, graph: Graphs) -> Array:
    """Mark with 1 the nodes that can be reached over kept links from the first case."""
    first = noise.nodes.argmin()
    if not graph.directed:
        labels = _clusters(q, noise, graph)
        return (labels == loops.read(labels, first)).astype(jnp.int32)
    tails, heads = edges_with_loops(graph).T

    def spread(state: tuple[Array, Array]) -> tuple[Array, Array]:
        passed = loops.take(state[1], tails) * (noise.links < q)
        return state[1].sum(dtype=jnp.int32), loops.scatter("max", state[1], heads, passed)

    start = (jnp.int32(0), (jnp.arange(graph.nodes) == first).astype(jnp.int32))
    return loops.bounded_while(graph.nodes, lambda s: s[1].sum() > s[0], spread, start)[1]


def _outbreak_size(q: float, noise: Noise, graph: Graphs) -> Array:
    return _infected(q, noise, graph).sum(dtype=jnp.int32)


@functools.cache
def _outbreak(q: float) -> Callable[..., Array]:
    properties = Scalar(Values.NODES, cluster=_cluster(_infected, q, follows_directions=True))
    return member(outbreak, q, _built_in(_outbreak_size, q), properties)


def outbreak(q: float) -> Callable[..., Array]:
    """Return the observable of an epidemic: the number of nodes that are ever infected.

    The epidemic begins at a uniformly random node, and crosses each link with probability q. This
    is the final size of the SIR model with a fixed infectious period, which equals the size of that
    node's cluster in bond percolation (Grassberger, 1983; Newman, 2002). It follows the directions
    of directed links. By name it is "outbreak:Q", as in "outbreak:0.1".

    It is random on a given graph (see `with_noise`). The node with the smallest number is infected
    first, and a link transmits if its number is below q. A measurement costs about O(L), or on a
    directed graph O(L) for each generation of cases.

    Args:
        q: the probability of transmission along a link, from 0 to 1.

    Returns:
        An observable with int32 values from 1 to N, which include the first case. To evaluate it
        yourself, call it with a key and one graph, a batch or a `Network`.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 3]], nodes=4)
        >>> [int(jg.observables.outbreak(q)(jax.random.key(0), path)) for q in (0, 1)]
        [1, 4]
    """
    return _outbreak(_checked_probability("outbreak", q))


FAMILIES["percolation"] = Family(percolation, 0.5)
FAMILIES["outbreak"] = Family(outbreak, 0.1)
