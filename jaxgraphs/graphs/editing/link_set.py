"""A link set kept as a hash table, which tells whether two nodes are linked.

A query takes constant expected time, however large the hubs, and the table takes O(L) memory. It
has at least four buckets for each link, and the links of a bucket form a linked list.
"""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend.loops import Write, read
from jaxgraphs.graphs.connectivity import pair_hash
from jaxgraphs.graphs.editing import linked_lists
from jaxgraphs.graphs.editing.proposal import Link, RowChange, index_all_links
from jaxgraphs.graphs.editing.state import Chain, Layout, Pair


def _bits(layout: Layout) -> int:
    """Return the number of bits in the index of a bucket."""
    return (4 * layout.links - 1).bit_length()


def size(layout: Layout) -> int:
    """Return the number of words that the table takes."""
    return linked_lists.size(layout.links) + (1 << _bits(layout))


def _bucket(layout: Layout, pair: Pair) -> Array:
    """Return the address of the head of the list for this pair."""
    heads = layout.link_set + linked_lists.size(layout.links)
    return heads + pair_hash(*layout.ordered(pair), _bits(layout))


def cells_of(layout: Layout, link: Link) -> list[Array]:
    """Return the addresses that are read first when `link` is moved to the bucket of its ends."""
    return [_bucket(layout, link.ends), layout.link_set + linked_lists.size(link.number)]


def entry(chain: Chain, pair: Pair, asked: Array, gone: Sequence[Link] = ()) -> Array:
    """Return one more than the number of a link that joins `pair` and is not `gone`, or else 0."""
    layout = chain.layout

    def is_another(at: Array) -> Array:
        differs = ~layout.same_pair(chain.ends(at - 1), pair)
        for link in gone:
            differs |= at == link.number + 1
        return (at != 0) & differs

    head = jnp.where(asked, read(chain.memory, _bucket(layout, pair)), 0)
    return lax.while_loop(
        is_another, lambda at: linked_lists.successor(chain.memory, layout.link_set, at), head
    )


def lacks(chain: Chain, pair: Pair, asked: Array) -> Array:
    """Return whether no link joins `pair`. Unless `asked`, return False without a search."""
    return asked & (entry(chain, pair, asked) == 0)


def find(chain: Chain, pair: Pair, asked: Array) -> tuple[Array, Array]:
    """Return the number of the link from `pair[0]` to `pair[1]`, and whether it was found.

    Nothing is found unless `asked`.
    """
    found = entry(chain, pair, asked)
    return found - 1, found != 0


def update(chain: Chain, changes: list[RowChange]) -> list[Write]:
    """Return the writes that move each changed link to the bucket of its new ends."""
    layout, memory = chain
    writes: list[Write] = []
    for link, old, new in changes:
        if old is not None:
            writes += linked_lists.remove(memory, layout.link_set, link, writes)
        if new is not None:
            writes += linked_lists.insert(
                memory, layout.link_set, link, _bucket(layout, new), writes
            )
    return writes


# `fill(layout, memory)` enters every link in the empty index.
fill = functools.partial(index_all_links, update)
