"""An index of the links of each node, whatever their direction.

The ends of link l lie in the "slots" 2l and 2l + 1 of a chain's buffer. The slots that hold the
same node form a linked list. In a list, slot s appears as the "entry" s + 1, and 0 ends the list.
"""

import functools

from jax import Array

from jaxgraphs.backend.loops import Write, read
from jaxgraphs.graphs.editing import linked_lists
from jaxgraphs.graphs.editing.proposal import RowChange, index_all_links
from jaxgraphs.graphs.editing.state import Chain, Layout


def _head(layout: Layout, node: Array) -> Array:
    """Return the address of the head of the node's list."""
    return layout.incidence + linked_lists.size(2 * layout.links) + node


def first(chain: Chain, node: Array) -> Array:
    """Return the first entry of the node's list, or 0 if it has no links."""
    return read(chain.memory, _head(chain.layout, node))


def following(chain: Chain, entry: Array) -> Array:
    """Return the next entry of the same list, or 0 at its end."""
    return linked_lists.successor(chain.memory, chain.layout.incidence, entry)


def move(chain: Chain, relinks: list[tuple[Array, Array]]) -> list[Write]:
    """Return the writes that move each slot to the list of its new node."""
    layout, memory = chain
    writes: list[Write] = []
    for slot, node in relinks:
        writes += linked_lists.remove(memory, layout.incidence, slot, writes)
        writes += linked_lists.insert(memory, layout.incidence, slot, _head(layout, node), writes)
    return writes


def update(chain: Chain, changes: list[RowChange]) -> list[Write]:
    """Return the writes that move both ends of each changed link to their new lists."""
    layout, memory = chain
    writes: list[Write] = []
    for link, old, new in changes:
        for end in (0, 1):
            if old is not None:
                writes += linked_lists.remove(memory, layout.incidence, 2 * link + end, writes)
            if new is not None:
                head = _head(layout, new[end])
                writes += linked_lists.insert(
                    memory, layout.incidence, 2 * link + end, head, writes
                )
    return writes


# `fill(layout, memory)` enters every link in the empty index.
fill = functools.partial(index_all_links, update)
