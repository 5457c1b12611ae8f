"""The random walk on any graph, by Chebyshev's expansion: time T takes about 3 sqrt(T) products.

The trace is taken with random signs (Hutchinson), or exactly with one probe a node. The modes of
eigenvalue 1 and -1 are counted exactly and projected out, so the plateau carries no noise.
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
from jaxgraphs.graphs.batch import Graphs, of_links
from jaxgraphs.graphs.connectivity import arcs, component_labels


class Expansion(NamedTuple):
    coefficients: Float32[Data, "times orders"]  # x**T, or other functions, in T_k(x)
    products: Int32[Data, " times"]  # how many products with the matrix each time needs


def _products(times: np.ndarray) -> np.ndarray:
    return np.minimum(times, np.ceil(5.8 * np.sqrt(times))).astype(np.int32) // 2 + 1


def workspace(graph: Graphs, plan: Expansion, width: int) -> float:
    """Bytes for `transient_walks`: rows for the nodes, the ends of the links and the moments."""
    return 4.0 * width * (10 * graph.nodes + 8 * graph.links + 2 * plan.coefficients.shape[1])


def expansion(times: np.ndarray) -> Expansion:
    """The coefficients are the odds of ending at distance k after T steps on a line."""
    products = _products(times)
    order, steps = np.arange(2 * products.max()), times[:, None]
    used = (order <= steps) & ((steps - order) % 2 == 0) & (order < 2 * products[:, None])
    back = np.maximum(steps - order, 0) / 2
    logs = gammaln(steps + 1) - gammaln(back + 1) - gammaln(steps - back + 1) - steps * np.log(2)
    odds = np.where(used, np.exp(np.maximum(logs, -80)), 0) * np.where(order > 0, 2, 1)
    return Expansion((odds / odds.sum(axis=1, keepdims=True)).astype(np.float32), products)


class Colouring(NamedTuple):
    component: Array
    sign: Array  # the node's side in a bipartite component; else 0
    steady: Array  # modes of eigenvalue 1: one a component. A walker on an isolated node stays.
    alternating: Array  # modes of eigenvalue -1


def colouring(graph: Graphs) -> Colouring:
    """A component is bipartite if its double cover falls in two."""
    nodes = graph.nodes
    sources, targets = arcs(graph.edges)
    cover = of_links(graph, jnp.stack([sources, targets + nodes], axis=1))
    labels = component_labels(cover, 2 * nodes)
    component = jnp.minimum(labels[:nodes], labels[nodes:])
    sign = jnp.where(graph.degrees > 0, jnp.sign(labels[nodes:] - labels[:nodes]), 0)
    leads = component == jnp.arange(nodes)
    counts = [which.sum(dtype=jnp.float32) for which in (leads, leads & (sign != 0))]
    return Colouring(component, sign.astype(jnp.float32), *counts)


def probes(key: Array, nodes: int, width: int, group: Word, exact: bool) -> Array:
    """[nodes, width] unit vectors or random signs."""
    if exact:
        return (jnp.arange(nodes)[:, None] == group * width + jnp.arange(width)[None]).astype(
            jnp.float32
        )
    words = bits.words(key, nodes, group)[:, None]
    return (words >> jnp.arange(width, dtype=jnp.uint32)[None] & 1).astype(jnp.float32) * 2 - 1


def transient_walks(
    plan: Expansion,
    graph: Graphs,
    sides: Colouring,
    vectors: Array,
    enough: Callable[[Array, Array], Array] | None = None,
) -> Array:
    """[times, width]: what each probe adds to Tr (D**-1 A)**T, beyond the modes of 1 and -1.

    Times must ascend. Once `enough(rows so far, latest row)` holds, later times are left at 0.
    """
    sources, targets = arcs(graph.edges)
    degrees = graph.degrees.astype(jnp.float32)[:, None]
    divisor = jnp.maximum(degrees, 1)

    def over_component(rows: Array) -> Array:
        sums = loops.propagate("add", rows, jnp.arange(graph.nodes), sides.component)
        return take(sums, sides.component)

    start, volume = (
        vectors / jnp.sqrt(divisor),
        over_component(jnp.maximum(graph.degrees, 1)[:, None]),
    )
    for mode in (jnp.ones_like(degrees), sides.sign[:, None]):
        start -= mode * over_component(degrees * mode * start) / volume

    def walk(rows: Array) -> Array:
        if graph.fluctuating:  # absent links lead to a further row
            rows = jnp.pad(rows, ((0, 1), (0, 0)))
        # A rounded 1 / degree would shift the slowest modes by more than their gap.
        return loops.propagate("add", rows, sources, targets)[: graph.nodes] / divisor

    def extend(step: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, now, moments = state
        after = 2 * walk(now) - before
        both = jnp.stack([(degrees * now * other).sum(axis=0) for other in (now, after)])
        both = jnp.where(step == 0, both, 2 * both - moments[:2])
        return now, after, lax.dynamic_update_slice_in_dim(moments, both, 2 * step, 0)

    def next_time(state: tuple) -> tuple:
        time, done, recurrence, walks = state
        needed = loops.read(plan.products, time)
        recurrence = lax.fori_loop(done, needed, extend, recurrence)
        row = (loops.read(plan.coefficients, time)[:, None] * recurrence[2]).sum(axis=0)
        return time + 1, needed, recurrence, walks.at[time].set(row)

    def goes_on(state: tuple) -> Array:
        time, walks = state[0], state[3]
        stop = False if enough is None else (time > 0) & enough(walks, walks[time - 1])
        return (time < len(walks)) & ~jnp.asarray(stop)

    times, orders = plan.coefficients.shape
    moments, walks = (jnp.zeros((rows, start.shape[1]), jnp.float32) for rows in (orders, times))
    first = (jnp.int32(0), jnp.int32(0), (walk(start), start, moments), walks)
    return lax.while_loop(goes_on, next_time, first)[3]
