"""Which links exist, while no degree changes: each box's list of neighbours, end to end.

A slot of the register then holds the address of its node, in the list of the link's other end.
A swap writes less here than in `link_set`, and to less memory. But a search takes time in
proportion to the smaller of two degrees, so this serves only graphs whose hubs seldom meet.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend.loops import Turn, Write, read, sequential
from jaxgraphs.base.types import Word
from jaxgraphs.graphs.editing.state import Chain, Layout, Pair

_WINDOW = 8  # cells compared without a branch
_LONGEST_SEARCH = 24


def suits(degrees: np.ndarray) -> bool:
    """Whether searches are short. The smaller of two degrees is at most their geometric mean."""
    mean_root = (degrees**1.5).sum(axis=1) / degrees.sum(axis=1)  # over the ends of links
    return bool(mean_root.max() ** 2 <= _LONGEST_SEARCH)


def region(layout: Layout, degrees: Array) -> Array:
    """Where each box's list stops, and then the empty lists. `fill` turns stops into starts."""
    lists = layout.link_set + len(degrees) + 1
    stops = lists + jnp.cumsum(jnp.pad(degrees, (0, 1)), dtype=jnp.uint32)
    return jnp.pad(stops, (0, 2 * layout.links + _WINDOW))


def fill(layout: Layout, memory: Array) -> Array:
    ends = memory[: layout.degrees]

    def file(slot: Array, memory: Array, carry: tuple) -> Turn:
        start = layout.link_set + Chain(layout, memory).box(read(ends, slot ^ 1), slot ^ 1)
        cell = read(memory, start) - 1
        return [Write(start, cell), Write(slot, cell), Write(cell, read(ends, slot))], ()

    return sequential(file, memory, 2 * layout.links)[0]


def _bounds(chain: Chain, node: Array, side: Word) -> tuple[Array, Array]:
    start = chain.layout.link_set + chain.box(node, side)
    return read(chain.memory, start), read(chain.memory, start + 1)


def lacks(chain: Chain, pair: Pair, asked: Array) -> Array:
    """Whether no link joins `pair`. False unless `asked`."""
    tail, head = _bounds(chain, pair[0], 0), _bounds(chain, pair[1], 1)
    from_tail = tail[1] - tail[0] <= head[1] - head[0]
    start, stop = (jnp.where(from_tail, *both) for both in zip(tail, head, strict=True))
    wanted = jnp.where(from_tail, pair[1], pair[0])

    def skip_window(at: Array) -> Array:
        cells = lax.dynamic_slice_in_dim(chain.memory, at, _WINDOW, allow_negative_indices=False)
        return jnp.where((cells == wanted).any(), at, at + _WINDOW)

    def goes_on(at: Array) -> Array:
        return (at < stop) & (read(chain.memory, at) != wanted)

    found = lax.while_loop(goes_on, lambda at: skip_window(at + 1), skip_window(start))
    return asked & (found >= stop)


def find(chain: Chain, pair: Pair, asked: Array) -> tuple[Array, Array]:
    return chain.scan_for(pair, asked & ~lacks(chain, pair, asked))


def exchange(chain: Chain, *slots: Array) -> list[Write]:
    """The writes by which each slot takes the node of the next."""
    writes = []
    for slot, other in zip(slots, slots[1:] + slots[:1], strict=True):
        inherited = read(chain.memory, other ^ 1)
        writes += [
            Write(read(chain.memory, slot), chain.end(other)),
            Write(slot ^ 1, inherited),
            Write(inherited, chain.end(slot ^ 1)),
        ]
    return writes
