"""A link set, which tells whether two nodes are linked, kept as one bit for each pair of nodes.

The bits are the adjacency matrix of a simple graph, or its lower triangle if links are undirected.
A query needs no search, and so has no branch to mispredict. The matrix takes O(N^2) memory, so it
is used only on a CPU, and only while it fits in a core's cache.
"""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend.loops import Write, read, read_after
from jaxgraphs.graphs.editing.proposal import Link, RowChange, index_all_links
from jaxgraphs.graphs.editing.state import Chain, Layout, Pair

# The largest matrix, in bits. In 16-bit words that is 512 KiB, the order of a core's own cache.
_MAX_PAIRS = 2**22


def size(layout: Layout) -> int:
    """Return the number of words that the matrix takes. Only 16 bits of each word are used."""
    nodes = layout.nodes
    return -(-(nodes * nodes if layout.directed else nodes * (nodes + 1) // 2) // 16)


def fits(layout: Layout) -> bool:
    """Return whether the matrix is small enough to be used."""
    return 16 * size(layout) <= _MAX_PAIRS


def _bit(layout: Layout, pair: Pair) -> tuple[Array, Array]:
    """Return the address of the word that holds the pair's bit, and the mask of that bit."""
    if layout.directed:
        number = pair[0] * layout.nodes + pair[1]
    else:
        larger = jnp.maximum(*pair)
        number = (larger * (larger + 1) >> 1) + jnp.minimum(*pair)
    return layout.link_set + (number >> 4), jnp.uint32(1) << (number & 15)


def lacks(chain: Chain, pair: Pair, asked: Array) -> Array:
    """Return whether no link joins `pair`. Unless `asked`, return False."""
    word, mask = _bit(chain.layout, pair)
    return asked & (read(chain.memory, word) & mask == 0)


def find(chain: Chain, pair: Pair, asked: Array) -> tuple[Array, Array]:
    """Return the number of the link from `pair[0]` to `pair[1]`, and whether it was found.

    Nothing is found unless `asked`. The matrix holds no link numbers, so this scans all links.
    """
    return chain.scan_for(pair, asked & ~lacks(chain, pair, asked))


def entry(chain: Chain, pair: Pair, asked: Array, gone: Sequence[Link] = ()) -> Array:
    """Return 1 if a link that is not `gone` joins `pair`, and otherwise 0."""
    found = asked & ~lacks(chain, pair, asked)
    for link in gone:
        found &= ~chain.layout.same_pair(link.ends, pair)
    return found.astype(jnp.uint32)


def update(chain: Chain, changes: list[RowChange]) -> list[Write]:
    """Return the writes that flip the bits of each changed link's old and new pairs."""
    writes: list[Write] = []
    for pair in (pair for _, *pairs in changes for pair in pairs if pair is not None):
        word, mask = _bit(chain.layout, pair)
        writes.append(Write(word, read_after(chain.memory, writes, word) ^ mask))
    return writes


# `fill(layout, memory)` enters every link in the empty index.
fill = functools.partial(index_all_links, update)
