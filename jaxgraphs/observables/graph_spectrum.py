"""Traces of functions of the random walk's matrix on any graph, by Chebyshev expansion.

The matrix is W = D**-1 A, where A is the adjacency matrix and D holds the degrees. A function
f(x) = sum_k c_k T_k(x) of Chebyshev polynomials has Tr f(W) = sum_k c_k Tr T_k(W). This is the
kernel polynomial method (Weisse, Wellein, Alvermann and Fehske, 2006). The usual f is x**T for a
time of T steps, which needs only about 3 sqrt(T) products with the matrix. So the axis that lists
the functions is called "times", whatever they are.

A trace is estimated as the mean of v.f(W)v over probe vectors v of random signs (Hutchinson, 1989),
with W in its symmetric form. Or it is summed exactly, with one probe for each node. The modes of
eigenvalue 1 and -1 never decay. They are counted exactly and projected out of the probes, so they
add no noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, Int32
from scipy.special import gammaln

from jaxgraphs.backend import bits, loops
from jaxgraphs.backend.loops import take
from jaxgraphs.base.types import Data, Word
from jaxgraphs.graphs.batch import Graphs, mask_absent
from jaxgraphs.graphs.connectivity import arcs, component_labels


class Expansion(NamedTuple):
    """The expansions of several functions in Chebyshev polynomials T_k, with one row for each."""

    coefficients: Float32[Data, "times orders"]  # of x**T, or another function, in T_k(x)
    products: Int32[Data, " times"]  # how many products with the matrix each time needs


def workspace(graph: Graphs, plan: Expansion, width: int) -> float:
    """Return the bytes that `transient_walks` needs for `width` probe vectors."""
    return 4.0 * width * (10 * graph.nodes + 8 * graph.links + 2 * plan.coefficients.shape[1])


def expansion(times: np.ndarray) -> Expansion:
    """Return the Chebyshev expansion of x**T for each of `times`.

    The coefficient of T_k is the probability that a random walk of T steps on a line ends at
    distance k from its start.
    """
    # Coefficients fall as exp(-k**2 / 2T), which is 5e-8 at the order k = 5.8 sqrt(T). Each product
    # with the matrix gives two orders.
    products = np.minimum(times, np.ceil(5.8 * np.sqrt(times))).astype(np.int32) // 2 + 1
    order, steps = np.arange(2 * products.max()), times[:, None]
    used = (order <= steps) & ((steps - order) % 2 == 0) & (order < 2 * products[:, None])
    # A walk that ends at +k has taken (T - k) / 2 steps back. For k > 0 it may also end at -k.
    back = np.maximum(steps - order, 0) / 2
    logs = gammaln(steps + 1) - gammaln(back + 1) - gammaln(steps - back + 1) - steps * np.log(2)
    probabilities = np.where(used, np.exp(np.maximum(logs, -80)), 0) * np.where(order > 0, 2, 1)
    return Expansion(
        (probabilities / probabilities.sum(axis=1, keepdims=True)).astype(np.float32), products
    )


class Colouring(NamedTuple):
    """A graph's components and their two-colourings, which give the modes that never decay."""

    component: Array  # a label for each node
    sign: Array  # +1 or -1 for the node's side in a bipartite component, and otherwise 0
    stationary: Array  # the number of eigenvalues 1: one for each component, even an isolated node
    alternating: Array  # the number of eigenvalues -1: one for each bipartite component


def colouring(graph: Graphs) -> Colouring:
    """Find the components, and two-colour those that are bipartite.

    A component is bipartite if and only if its bipartite double cover falls into two parts. The
    cover has two copies, v and v + N, of each node. A link (u, v) becomes (u, v + N) and
    (v, u + N).
    """
    nodes = graph.nodes
    sources, targets = arcs(graph.edges)
    cover = mask_absent(graph, jnp.stack([sources, targets + nodes], axis=1))
    labels = component_labels(cover, 2 * nodes)
    component = jnp.minimum(labels[:nodes], labels[nodes:])
    sign = jnp.where(graph.degrees > 0, jnp.sign(labels[nodes:] - labels[:nodes]), 0)
    is_first = component == jnp.arange(nodes)
    counts = [which.sum(dtype=jnp.float32) for which in (is_first, is_first & (sign != 0))]
    return Colouring(component, sign.astype(jnp.float32), *counts)


def probes(key: Array, nodes: int, width: int, group: Word, exact: bool) -> Array:
    """Return one group of probe vectors, [nodes, width]: unit vectors or random signs.

    With `exact` they are the unit vectors from number `group * width` on. Otherwise each node's
    signs are the bits of one random word, so `width` is at most 32.
    """
    if exact:
        return (jnp.arange(nodes)[:, None] == group * width + jnp.arange(width)[None]).astype(
            jnp.float32
        )
    words = bits.words(key, nodes, group)[:, None]
    return (words >> jnp.arange(width, dtype=jnp.uint32)[None] & 1).astype(jnp.float32) * 2 - 1


def transient_walks(
    plan: Expansion,
    graph: Graphs,
    colours: Colouring,
    vectors: Array,
    enough: Callable[[Array, Array], Array] | None = None,
) -> Array:
    """Return each probe's contribution to Tr (D**-1 A)**T, without the eigenvalues 1 and -1.

    `vectors` holds the probes, as [nodes, width]. The result has the shape [times, width], with a
    row for each function of `plan`, whose `products` must ascend. Once `enough(rows so far, latest
    row)` holds, the remaining rows are left at 0.
    """
    sources, targets = arcs(graph.edges)
    degrees = graph.degrees.astype(jnp.float32)[:, None]
    divisor = jnp.maximum(degrees, 1)

    def component_sums(rows: Array) -> Array:
        sums = loops.propagate(rows, jnp.arange(graph.nodes), colours.component)
        return take(sums, colours.component)

    # W is symmetric in the inner product that weighs each node by its degree, so divide the probes
    # by sqrt(degree) and use that product. Then project out the modes of eigenvalue 1 and -1.
    start = vectors / jnp.sqrt(divisor)
    volume = component_sums(jnp.maximum(graph.degrees, 1)[:, None])
    for mode in (jnp.ones_like(degrees), colours.sign[:, None]):
        start -= mode * component_sums(degrees * mode * start) / volume

    def walk(rows: Array) -> Array:
        """Multiply by the transition matrix D**-1 A."""
        if graph.fluctuating:  # absent links point to an extra row
            rows = jnp.pad(rows, ((0, 1), (0, 0)))
        # Multiplying by a rounded 1 / degree would shift the slowest modes by more than their gap.
        return loops.propagate(rows, sources, targets)[: graph.nodes] / divisor

    def extend(step: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Take one step of the Chebyshev recurrence, which gives two more moments v.T_k(W)v.

        At step k, `current` is T_k(W)v. The moments of orders 2k and 2k + 1 follow from
        T_2k = 2 T_k**2 - T_0 and T_(2k+1) = 2 T_k T_(k+1) - T_1.
        """
        previous, current, moments = state
        following = 2 * walk(current) - previous
        both = jnp.stack(
            [(degrees * current * other).sum(axis=0) for other in (current, following)]
        )
        both = jnp.where(step == 0, both, 2 * both - moments[:2])
        return current, following, lax.dynamic_update_slice_in_dim(moments, both, 2 * step, 0)

    def next_time(state: tuple) -> tuple:
        """Extend the recurrence as far as the next time needs, and sum its expansion."""
        time, done, recurrence, walks = state
        needed = loops.read(plan.products, time)
        recurrence = lax.fori_loop(done, needed, extend, recurrence)
        row = (loops.read(plan.coefficients, time)[:, None] * recurrence[2]).sum(axis=0)
        return time + 1, needed, recurrence, walks.at[time].set(row)

    def should_continue(state: tuple) -> Array:
        time, walks = state[0], state[3]
        stop = False if enough is None else (time > 0) & enough(walks, walks[time - 1])
        return (time < len(walks)) & ~jnp.asarray(stop)

    times, orders = plan.coefficients.shape
    moments, walks = (jnp.zeros((rows, start.shape[1]), jnp.float32) for rows in (orders, times))
    # The recurrence starts from T_(-1), which equals T_1, and T_0.
    first = (jnp.int32(0), jnp.int32(0), (walk(start), start, moments), walks)
    return lax.while_loop(should_continue, next_time, first)[3]
