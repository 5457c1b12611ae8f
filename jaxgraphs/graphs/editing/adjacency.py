"""Which links exist, as one bit for each pair of nodes: no search, and so no branch to mispredict.

It takes O(N^2) memory, so it serves only a CPU, and only while it fits in a core's cache.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend.loops import Write, read, read_after
from jaxgraphs.graphs.editing.proposal import Link, Refiling, file_all
from jaxgraphs.graphs.editing.state import Chain, Layout, Pair

MOST_PAIRS = 2**22


def size(layout: Layout) -> int:
    """In words, of which 16 bits are used."""
    nodes = layout.nodes
    return -(-(nodes * nodes if layout.directed else nodes * (nodes + 1) // 2) // 16)


def fits(layout: Layout) -> bool:
    return 16 * size(layout) <= MOST_PAIRS


def _bit(layout: Layout, pair: Pair) -> tuple[Array, Array]:
    """The address of the pair's word, and its place there as a mask."""
    if layout.directed:
        number = pair[0] * layout.nodes + pair[1]
    else:
        larger = jnp.maximum(*pair)
        number = (larger * (larger + 1) >> 1) + jnp.minimum(*pair)
    return layout.link_set + (number >> 4), jnp.uint32(1) << (number & 15)


def lacks(chain: Chain, pair: Pair, asked: Array) -> Array:
    """Whether no link joins `pair`. False unless `asked`."""
    word, mask = _bit(chain.layout, pair)
    return asked & (read(chain.memory, word) & mask == 0)


def find(chain: Chain, pair: Pair, asked: Array) -> tuple[Array, Array]:
    return chain.scan_for(pair, asked & ~lacks(chain, pair, asked))


def entry(chain: Chain, pair: Pair, asked: Array, gone: Sequence[Link] = ()) -> Array:
    """1 if a link that is not `gone` joins `pair`, and else 0."""
    found = asked & ~lacks(chain, pair, asked)
    for link in gone:
        found &= ~chain.layout.are_alike(link.ends, pair)
    return found.astype(jnp.uint32)


def refile(chain: Chain, changes: list[Refiling]) -> list[Write]:
    """The writes that file each link under its new pair of ends."""
    made: list[Write] = []
    for pair in (pair for _, *pairs in changes for pair in pairs if pair is not None):
        word, mask = _bit(chain.layout, pair)
        made.append(Write(word, read_after(chain.memory, made, word) ^ mask))
    return made


def fill(layout: Layout, memory: Array) -> Array:
    return file_all(refile, layout, memory)
