"""Which links exist, in constant expected time and O(L) memory, however large the hubs.

A hash table with at least four buckets a link. The links of a bucket form one of `lists`.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.backend.loops import Write, read
from jaxgraphs.graphs.connectivity import pair_hash
from jaxgraphs.graphs.editing import lists
from jaxgraphs.graphs.editing.proposal import Link, Refiling, file_all
from jaxgraphs.graphs.editing.state import Chain, Layout, Pair


def _bits(layout: Layout) -> int:
    return (4 * layout.links - 1).bit_length()


def size(layout: Layout) -> int:
    return lists.size(layout.links) + (1 << _bits(layout))


def _bucket(layout: Layout, pair: Pair) -> Array:
    heads = layout.link_set + lists.size(layout.links)
    return heads + pair_hash(*layout.ordered(pair), _bits(layout))


def entry(chain: Chain, pair: Pair, asked: Array, gone: Sequence[Link] = ()) -> Array:
    """One more than the number of a link that joins `pair` and is not `gone`; or else 0."""
    layout = chain.layout

    def is_another(at: Array) -> Array:
        differs = ~layout.are_alike(chain.ends(at - 1), pair)
        for link in gone:
            differs |= at == link.number + 1
        return (at != 0) & differs

    head = jnp.where(asked, read(chain.memory, _bucket(layout, pair)), 0)
    return lax.while_loop(
        is_another, lambda at: lists.successor(chain.memory, layout.link_set, at), head
    )


def lacks(chain: Chain, pair: Pair, asked: Array) -> Array:
    """Whether no link joins `pair`. False, with no search, unless `asked`."""
    return asked & (entry(chain, pair, asked) == 0)


def find(chain: Chain, pair: Pair, asked: Array) -> tuple[Array, Array]:
    """The link from `pair[0]` to `pair[1]`, and whether there is one and it was `asked` for."""
    found = entry(chain, pair, asked)
    return found - 1, found != 0


def refile(chain: Chain, changes: list[Refiling]) -> list[Write]:
    """The writes that file each link under its new pair of ends."""
    (layout, memory), made = chain, list[Write]()
    for link, old, new in changes:
        if old is not None:
            made += lists.remove(memory, layout.link_set, link, made)
        if new is not None:
            made += lists.insert(memory, layout.link_set, link, _bucket(layout, new), made)
    return made


def fill(layout: Layout, memory: Array) -> Array:
    return file_all(refile, layout, memory)
