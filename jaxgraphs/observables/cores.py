"""The size of the k-core (Seidman, 1983), found by removing nodes of degree under k."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend import loops
from jaxgraphs.backend.loops import Iteration, Write, read
from jaxgraphs.backend.targets import ByTarget
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs, edges_with_loops, mask_absent
from jaxgraphs.graphs.connectivity import arcs
from jaxgraphs.observables.batching import observable
from jaxgraphs.observables.registry import FAMILIES, Family, Function, Scalar, Values, member


def _in_rounds(k: int, graph: Graphs) -> Array:
    """Remove all nodes of degree under k at once, until there are none."""
    sources, targets = arcs(edges_with_loops(graph))

    def remove(state: tuple[Array, Array]) -> tuple[Array, Array]:
        stays = mask_absent(graph, loops.take(state[1], sources))
        degrees = loops.scatter("add", jnp.zeros_like(graph.degrees), targets, stays)
        return state[1].sum(dtype=jnp.int32), state[1] * (degrees >= k)

    start = (jnp.int32(graph.nodes + 1), (graph.degrees >= k).astype(jnp.int32))
    return lax.while_loop(lambda state: state[1].sum() < state[0], remove, start)[0]


def _from_a_queue(k: int, graph: Graphs) -> Array:
    """Remove one node at a time, in O(N + L) steps in all.

    The link ends of each node form a linked list, in which end e has the entry e + 1, and 0 marks
    the end of the list.
    """
    nodes, ends = graph.nodes, edges_with_loops(graph).astype(jnp.uint32).ravel()
    # The memory begins with the degrees. The first entry of each list, the successor of each entry
    # and the queue of removed nodes follow.
    first, following, queue = nodes, 2 * nodes, 2 * nodes + len(ends) + 1

    # The ends of absent links go into a list that no node owns.
    heads = first + mask_absent(graph, ends, nodes)

    def enlist(end: Array, memory: Array, carry: tuple) -> Iteration:
        head = read(heads, end)
        return [Write(following + end + 1, read(memory, head)), Write(head, end + 1)], ()

    def enqueue(node: Array, memory: Array, tail: Array) -> Iteration:
        # Every node is written at the tail, but the tail advances only if it is to be removed.
        return [Write(tail, node)], tail + (read(memory, node) < k)

    def cut(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        entry, tail, memory = state
        neighbour = read(ends, (entry - 1) ^ 1)  # at the link's other end
        degree = read(memory, neighbour)
        writes = [Write(neighbour, degree - 1), Write(tail, neighbour)]
        # A node joins the queue once, when its degree falls below k.
        return read(memory, following + entry), tail + (degree == k), loops.apply(memory, writes)

    def remove(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        head, tail, memory = state
        start = (read(memory, first + read(memory, head)), tail, memory)
        return head + 1, *lax.while_loop(lambda state: state[0] != 0, cut, start)[1:]

    memory = jnp.pad(graph.degrees.astype(jnp.uint32), (0, queue + 1))
    # The loop ends with the last link, since most rows may be absent.
    used = jnp.where(graph.present, jnp.arange(graph.links, dtype=jnp.uint32) + 1, 0).max()
    memory, _ = loops.sequential(enlist, memory, 2 * used)
    memory, tail = loops.sequential(enqueue, memory, nodes, jnp.uint32(queue))
    start = (jnp.uint32(queue), tail, memory)
    tail = loops.bounded_while(nodes, lambda state: state[0] < state[1], remove, start)[1]
    return (queue + nodes - tail).astype(jnp.int32)


_peeled = ByTarget(fused=_from_a_queue, otherwise=_in_rounds)


@functools.cache
def _core_size(k: int) -> Function:
    @observable
    def nodes_in_core(graphs: Graphs) -> Array:
        return _peeled(min(k, 2 * graphs.links + 1), graphs)  # so that k fits in 32 bits

    properties = Scalar(Values.NODES, is_constant=lambda spec: spec.tree)
    return member(core_size, k, nodes_in_core, properties)


def core_size(k: int) -> Function:
    """Return the observable that counts the nodes of the k-core (Seidman, 1983).

    The k-core is what remains when nodes of degree under k are removed until there are none. It may
    be empty, as the 2-core of a tree is. Repeated links count each time, a self-loop counts twice,
    and directions are ignored. By name it is "core_size:K", as in "core_size:2".

    A measurement is exact, and costs O(N + L). In plain JAX, as on a TPU, it costs that for each
    round of removals. It has no change statistic.

    Args:
        k: the least degree within the core, a whole number of at least 1.

    Returns:
        A function that takes one graph, a batch or a `Network`, and returns an int32 array of shape
        [chains]. It can be used like any other observable.

    Example:
        >>> import jaxgraphs as jg
        >>> graph = jg.Graphs.from_edges([[0, 1], [1, 2], [2, 0], [2, 3], [3, 4]], nodes=5)
        >>> [int(jg.observables.core_size(k)(graph)) for k in (1, 2, 3)]
        [5, 3, 0]
    """
    if (number := checks.number("k of core_size", k)) < 1 or not number.is_integer():
        raise InputError(
            f"k of core_size must be a whole number of at least 1, but is {number:g}. Try 2."
        )
    return _core_size(int(number))


FAMILIES["core_size"] = Family(core_size, 2)
