"""The largest eigenvalue of the adjacency matrix, and the spectral gap of the random walk.

On a tree, eliminating the leaves tells on which side of any number the eigenvalue lies, in O(N).
Other graphs use the method of `lanczos`. Neither builds a matrix.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32

from jaxgraphs.backend import bits, loops
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.graphs.batch import Graphs, edges_with_loops, mask_absent
from jaxgraphs.graphs.connectivity import arcs, count_components
from jaxgraphs.observables import lanczos, pivots_sequential, tree_spectrum
from jaxgraphs.observables.batching import observable
from jaxgraphs.observables.multisection import narrowed_to
from jaxgraphs.observables.registry import Cost, Scalar

_TOLERANCE = 2e-4  # the relative error that Lanczos's steps must rule out
# In float32, a sum over the links of a larger hub could be wrong by more than that.
_LARGEST_PLAIN_SUM = 2**13


def _rounded(value: Array) -> Array:
    """Round to 16 significant bits, so that an eigenvalue that is a whole number is exact."""
    pattern = lax.bitcast_convert_type(value, jnp.uint32)
    rounded = lax.bitcast_convert_type((pattern + 2**7) >> 8 << 8, jnp.float32)
    return jnp.where(jnp.isnan(value), value, rounded)


def _adjacency(graph: Graphs, subtract_degrees: bool = False) -> Callable[[Array], Array]:
    """Return the function that multiplies a vector by the adjacency matrix A, or else by A - D.

    The second sums differences along the links, so that a small result keeps its digits.
    """
    sources, targets = arcs(edges_with_loops(graph).astype(jnp.uint32))
    is_link = mask_absent(graph, jnp.ones(len(sources), jnp.float32))
    is_long = graph.links > _LARGEST_PLAIN_SUM

    def multiply(vector: Array) -> Array:
        terms = loops.take(vector, sources)
        # An absent link stands as a self-loop, whose difference is 0.
        terms = terms - loops.take(vector, targets) if subtract_degrees else terms * is_link
        return loops.sum_at(terms, targets, graph.nodes, is_long)

    return multiply


def _largest_by_lanczos(graph: Graphs) -> Array:
    """Use lambda_max(A) = c - lambda_min(c - A), where c is twice a bound on lambda_max."""
    # The largest row sum of A**2 bounds the square of every eigenvalue.
    adjacency = _adjacency(graph)
    row_sums = adjacency(graph.degrees.astype(jnp.float32))
    shift = 2 * jnp.sqrt(jnp.maximum(row_sums.max(), 1))
    problem = lanczos.Problem(
        multiply=lambda vector: shift * vector - adjacency(vector),
        project=lambda vector: vector,
        # The wanted eigenvector has no negative entry, so its squared overlap is at least 1 / N.
        start=jnp.ones(graph.nodes, jnp.float32),
        least_overlap=0.5 / graph.nodes,
        bounds=(0.49 * shift, shift),
        tolerance=lambda value: _TOLERANCE * (shift - value),
        most_steps=1024,  # by Chebyshev's bound, enough for 2**31 nodes
    )
    return jnp.where(row_sums.max() > 0, shift - lanczos.least_eigenvalue(problem), 0)


def _largest_by_elimination(tree: Graphs) -> Array:
    """On a tree it lies between the square root of the largest degree and twice that."""
    prepared, low = (
        pivots_sequential.prepare(tree),
        jnp.sqrt(tree.degrees.max().astype(jnp.float32)),
    )
    return narrowed_to(lambda x: pivots_sequential.below_largest(x, prepared), low, 2 * low, 4)


_largest_on_tree = ByTarget(fused=_largest_by_elimination, otherwise=_largest_by_lanczos)


@Scalar(cost=Cost.ITERATIVE)
@observable
def largest_eigenvalue(graphs: Graphs) -> Float32[Array, "*chains"]:
    """Return the largest eigenvalue of the adjacency matrix, which is its spectral radius.

    Its inverse is the threshold of an epidemic in quenched mean-field theory. Entry (i, j) of the
    matrix is the number of links between those nodes, and a self-loop adds 2 to the diagonal.
    Directions are ignored, so the matrix is symmetric.

    The result is deterministic. Its relative error is under 1e-3, and usually about 1e-5. A
    measurement takes O(N + L) memory. It costs O(N) on a tree, and otherwise tens to hundreds of
    passes over the links (Lanczos, 1950). It has no change statistic.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        A float32 array of shape [chains].

    Example:
        >>> import jaxgraphs as jg
        >>> star = jg.Graphs.from_edges([[0, 1], [0, 2], [0, 3], [0, 4]], nodes=5)
        >>> float(jg.observables.largest_eigenvalue(star))
        2.0
    """
    return _rounded(_largest_on_tree(graphs) if graphs.tree else _largest_by_lanczos(graphs))


def _gap_by_lanczos(graph: Graphs, is_connected: Array) -> Array:
    """Return the least eigenvalue of the normalised Laplacian, apart from its 0."""
    roots = jnp.sqrt(jnp.maximum(graph.degrees, 1).astype(jnp.float32))
    stationary, inverse = roots / jnp.sqrt((roots * roots).sum()), 1 / roots
    differences = _adjacency(graph, subtract_degrees=True)

    def multiply(vector: Array) -> Array:
        image = -inverse * differences(inverse * vector)
        # Plain JAX also runs this for a disconnected graph. The identity ends that in one step.
        return jnp.where(is_connected, image, vector)

    problem = lanczos.Problem(
        multiply=multiply,
        project=lambda vector: vector - (vector * stationary).sum() * stationary,
        # For about one graph in 100,000, this fixed vector has less than the assumed overlap.
        start=bits.uniform(bits.words(np.zeros(2, np.uint32), graph.nodes)) - 0.5,
        least_overlap=1e-10 / graph.nodes,
        bounds=(1e-18, 2.01),
        tolerance=lambda value: _TOLERANCE * value,
        most_steps=8 * graph.nodes + 256,
    )
    return lanczos.least_eigenvalue(problem)


@Scalar(cost=Cost.ITERATIVE, is_constant=lambda spec: spec.links < spec.nodes - 1)
@observable
def spectral_gap(graphs: Graphs) -> Float32[Array, "*chains"]:
    """Return 1 minus the second largest eigenvalue of the random walk's transition matrix.

    That matrix is D^-1 A, where A is the adjacency matrix and D holds the degrees. The gap is the
    second least eigenvalue of the normalised Laplacian (Chung, 1997), and its inverse is the
    relaxation time of a walk in continuous time. It is exactly 0 if the graph is disconnected, even
    by one isolated node. Directions are ignored.

    The result is deterministic. Its relative error is under 1e-3, and usually about 1e-5. A
    measurement takes O(N + L) memory. It costs O(N) on a tree. Other graphs take about
    10 / sqrt(gap) passes over the links (Lanczos, 1950), and give NaN if 8 N + 256 passes do not
    suffice. On up to one in 100,000 of those graphs, the passes may miss the slowest mode and give
    the next. It has no change statistic.

    Args:
        graphs: one graph, a batch or a `Network`.

    Returns:
        A float32 array of shape [chains], with values from 0 to 2.

    Example:
        >>> import jaxgraphs as jg
        >>> path = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 3]], nodes=4)
        >>> float(jg.observables.spectral_gap(path))
        0.5
    """
    if graphs.tree and graphs.nodes > 2:
        return _rounded(tree_spectrum.spectral_gap(graphs))
    is_connected = (count_components(graphs) == 1) & (graphs.nodes > 1)
    gap = loops.when(is_connected, lambda: _gap_by_lanczos(graphs, is_connected), jnp.float32(0))
    return _rounded(gap)
