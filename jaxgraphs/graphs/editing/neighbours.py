"""A link set, which tells whether two nodes are linked, kept as lists of neighbours.

The lists have fixed lengths, so they serve only moves that change no degree. Each node has one list
or, in a directed graph, one for its outgoing and one for its incoming links. The owner of a list is
called a "box". The lists lie end to end, as in a compressed sparse row matrix.

The ends of link l have the "slots" 2l and 2l + 1 of the chain's buffer. Here a slot holds not its
node, but the address of that node in the list of the link's other end.

A swap makes fewer writes here than in the hash table of `link_set`, and to less memory. But a
search takes time in proportion to the smaller of two degrees, so this suits only graphs whose hubs
seldom meet.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend.loops import Iteration, Write, read, sequential
from jaxgraphs.base.types import Word
from jaxgraphs.graphs.editing.state import Chain, Layout, Pair

# The number of cells that are compared at once, without a branch. A wider window has fewer branches
# to mispredict, but reads further past the end of a short list.
_WINDOW = 8
# The largest mean length of a search for which the lists are preferred to the hash table. It
# balances their cheaper writes against their longer searches.
_LONGEST_SEARCH = 24


def suits(degrees: np.ndarray) -> bool:
    """Return whether searches would be short in every graph of a batch with these degrees.

    The smaller of two degrees is at most their geometric mean, whose average over two random link
    ends is the square of the mean of sqrt(degree).

    `degrees` has the shape [graphs, nodes].
    """
    mean_root = (degrees**1.5).sum(axis=1) / degrees.sum(axis=1)  # averaged over link ends
    return bool(mean_root.max() ** 2 <= _LONGEST_SEARCH)


def region(layout: Layout, degrees: Array) -> Array:
    """Return the initial region: the address where each box's list stops, then the empty lists.

    `fill` turns the stops into starts.
    """
    lists = layout.link_set + len(degrees) + 1
    stops = lists + jnp.cumsum(jnp.pad(degrees, (0, 1)), dtype=jnp.uint32)
    return jnp.pad(stops, (0, 2 * layout.links + _WINDOW))


def fill(layout: Layout, memory: Array) -> Array:
    """Enter every link end in the lists, and replace the node in each slot by its address."""
    ends = memory[: layout.degrees]

    def enter(slot: Array, memory: Array, carry: tuple) -> Iteration:
        start = layout.link_set + Chain(layout, memory).box(read(ends, slot ^ 1), slot ^ 1)
        cell = read(memory, start) - 1
        return [Write(start, cell), Write(slot, cell), Write(cell, read(ends, slot))], ()

    return sequential(enter, memory, 2 * layout.links)[0]


def _bounds(chain: Chain, node: Array, side: Word) -> tuple[Array, Array]:
    """Return the start and stop addresses of a node's list. `side` is 0 for out and 1 for in."""
    start = chain.layout.link_set + chain.box(node, side)
    return read(chain.memory, start), read(chain.memory, start + 1)


def lacks(chain: Chain, pair: Pair, asked: Array) -> Array:
    """Return whether no link joins `pair`, by searching the shorter list. False unless `asked`."""
    tail, head = _bounds(chain, pair[0], 0), _bounds(chain, pair[1], 1)
    from_tail = tail[1] - tail[0] <= head[1] - head[0]
    start, stop = (jnp.where(from_tail, *both) for both in zip(tail, head, strict=True))
    wanted = jnp.where(from_tail, pair[1], pair[0])

    def skip_window(at: Array) -> Array:
        cells = lax.dynamic_slice_in_dim(chain.memory, at, _WINDOW, allow_negative_indices=False)
        return jnp.where((cells == wanted).any(), at, at + _WINDOW)

    def goes_on(at: Array) -> Array:
        return (at < stop) & (read(chain.memory, at) != wanted)

    # Whole windows that lack the node are skipped, and others are read cell by cell. A match past
    # `stop` lies in another list, and does not count.
    found = lax.while_loop(goes_on, lambda at: skip_window(at + 1), skip_window(start))
    return asked & (found >= stop)


def find(chain: Chain, pair: Pair, asked: Array) -> tuple[Array, Array]:
    """Return the number of the link from `pair[0]` to `pair[1]`, and whether it was found.

    Nothing is found unless `asked`. The lists hold no link numbers, so this scans all links.
    """
    return chain.scan_for(pair, asked & ~lacks(chain, pair, asked))


def exchange(chain: Chain, *slots: Array) -> list[Write]:
    """Return the writes by which each slot takes the node of the next, cyclically."""
    writes = []
    for slot, other in zip(slots, slots[1:] + slots[:1], strict=True):
        # The node that stays on this link takes over the cell that its new neighbour's list had for
        # the other link.
        inherited = read(chain.memory, other ^ 1)
        writes += [
            Write(read(chain.memory, slot), chain.end(other)),
            Write(slot ^ 1, inherited),
            Write(inherited, chain.end(slot ^ 1)),
        ]
    return writes
