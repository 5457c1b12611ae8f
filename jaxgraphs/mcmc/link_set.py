"""Which links exist, in constant expected time and O(L) memory, however large the hubs.

A hash table with at least four buckets a link. The links of a bucket form a doubly linked list,
so the table cannot overflow and a removal needs no search. Link l is entry l + 1; 0 ends a list.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxgraphs.compute.loops import Turn, Write, read, read_after, sequential
from jaxgraphs.mcmc.state import Chain, Layout
from jaxgraphs.structure.connectivity import pair_hash


def _bits(layout: Layout) -> int:
    return (4 * layout.links - 1).bit_length()


def size(layout: Layout) -> int:
    return 2 * (layout.links + 1) + (1 << _bits(layout))


def _next(layout: Layout, entry: Array) -> Array:
    """The address of an entry's successor. The next cell holds the address that points to it."""
    return layout.link_set + 2 * entry


def _ordered(layout: Layout, first: Array, second: Array) -> tuple[Array, Array]:
    if layout.directed:
        return first, second
    return jnp.minimum(first, second), jnp.maximum(first, second)


def _bucket(layout: Layout, pair: tuple[Array, Array]) -> Array:
    heads = layout.link_set + 2 * (layout.links + 1)
    return heads + pair_hash(*_ordered(layout, *pair), _bits(layout))


def _entry(chain: Chain, pair: tuple[Array, Array], asked: Array) -> Array:
    layout = chain.layout
    wanted = _ordered(layout, *pair)

    def is_another(entry: Array) -> Array:
        found = _ordered(layout, chain.end(2 * entry - 2), chain.end(2 * entry - 1))
        return (entry != 0) & ((found[0] != wanted[0]) | (found[1] != wanted[1]))

    head = jnp.where(asked, read(chain.memory, _bucket(layout, pair)), 0)
    return lax.while_loop(is_another, lambda at: read(chain.memory, _next(layout, at)), head)


def lacks(chain: Chain, pair: tuple[Array, Array], asked: Array) -> Array:
    """Whether no link joins `pair`. False, with no search, unless `asked`."""
    return asked & (_entry(chain, pair, asked) == 0)


def find(chain: Chain, pair: tuple[Array, Array], asked: Array) -> tuple[Array, Array]:
    """The link from `pair[0]` to `pair[1]`, and whether there is one and it was `asked` for."""
    entry = _entry(chain, pair, asked)
    return entry - 1, entry != 0


def _insert(chain: Chain, link: Array, pair: tuple[Array, Array], made: list[Write]) -> list[Write]:
    layout, entry = chain.layout, link + 1
    bucket = _bucket(layout, pair)
    head = read_after(chain.memory, made, bucket)
    return [
        Write(_next(layout, entry), head),
        Write(_next(layout, entry) + 1, bucket),
        Write(_next(layout, head) + 1, _next(layout, entry)),
        Write(bucket, entry),
    ]


def refile(chain: Chain, changes: list[tuple[Array, tuple[Array, Array]]]) -> list[Write]:
    """The writes that file each link under its new pair of ends."""
    made: list[Write] = []
    for link, pair in changes:
        cell = _next(chain.layout, link + 1)
        following = read_after(chain.memory, made, cell)
        pointer = read_after(chain.memory, made, cell + 1)
        made += [Write(pointer, following), Write(_next(chain.layout, following) + 1, pointer)]
        made += _insert(chain, link, pair, made)
    return made


def fill(layout: Layout, memory: Array) -> Array:
    def file(link: Array, memory: Array, carry: tuple) -> Turn:
        chain = Chain(layout, memory)
        return _insert(chain, link, (chain.end(2 * link), chain.end(2 * link + 1)), []), ()

    return sequential(file, memory, layout.links)[0]
