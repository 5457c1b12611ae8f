"""Which links exist, as one bit for each pair of nodes: no search, and so no branch to mispredict.

It takes O(N^2) memory, so it serves only a CPU, and only while it fits in a core's cache.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.compute.loops import Turn, Write, read, read_after, sequential
from jaxgraphs.mcmc.state import Chain, Layout

MOST_PAIRS = 2**22


def size(layout: Layout) -> int:
    """In words, of which 16 bits are used."""
    nodes = layout.nodes
    return -(-(nodes * nodes if layout.directed else nodes * (nodes + 1) // 2) // 16)


def fits(layout: Layout) -> bool:
    return 16 * size(layout) <= MOST_PAIRS


def _bit(layout: Layout, pair: tuple[Array, Array]) -> tuple[Array, Array]:
    """The address of the pair's word, and its place there as a mask."""
    if layout.directed:
        number = pair[0] * layout.nodes + pair[1]
    else:
        larger = jnp.maximum(*pair)
        number = (larger * (larger + 1) >> 1) + jnp.minimum(*pair)
    return layout.link_set + (number >> 4), jnp.uint32(1) << (number & 15)


def _present(chain: Chain, link: Array) -> tuple[Array, Array]:
    return _bit(chain.layout, (chain.end(2 * link), chain.end(2 * link + 1)))


def lacks(chain: Chain, pair: tuple[Array, Array], asked: Array) -> Array:
    """Whether no link joins `pair`. False unless `asked`."""
    word, mask = _bit(chain.layout, pair)
    return asked & (read(chain.memory, word) & mask == 0)


def find(chain: Chain, pair: tuple[Array, Array], asked: Array) -> tuple[Array, Array]:
    return chain.scan_for(pair, asked & ~lacks(chain, pair, asked))


def refile(chain: Chain, changes: list[tuple[Array, tuple[Array, Array]]]) -> list[Write]:
    """The writes that file each link under its new pair of ends."""
    made: list[Write] = []
    for link, pair in changes:
        for word, mask in (_present(chain, link), _bit(chain.layout, pair)):
            made.append(Write(word, read_after(chain.memory, made, word) ^ mask))
    return made


def fill(layout: Layout, memory: Array) -> Array:
    def file(link: Array, memory: Array, carry: tuple) -> Turn:
        word, mask = _present(Chain(layout, memory), link)
        return [Write(word, read(memory, word) | mask)], ()

    return sequential(file, memory, layout.links)[0]
