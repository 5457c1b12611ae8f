"""The links of each node, whatever their direction: its link ends form one of `lists`."""

from jax import Array

from jaxgraphs.backend.loops import Write, read
from jaxgraphs.graphs.editing import lists
from jaxgraphs.graphs.editing.proposal import Refiling, file_all
from jaxgraphs.graphs.editing.state import Chain, Layout


def _head(layout: Layout, node: Array) -> Array:
    return layout.incidence + lists.size(2 * layout.links) + node


def first(chain: Chain, node: Array) -> Array:
    """One more than a slot that holds `node`, or 0."""
    return read(chain.memory, _head(chain.layout, node))


def following(chain: Chain, entry: Array) -> Array:
    return lists.successor(chain.memory, chain.layout.incidence, entry)


def move(chain: Chain, relinks: list[tuple[Array, Array]]) -> list[Write]:
    """The writes that give each slot to its new node."""
    (layout, memory), made = chain, list[Write]()
    for slot, node in relinks:
        made += lists.remove(memory, layout.incidence, slot, made)
        made += lists.insert(memory, layout.incidence, slot, _head(layout, node), made)
    return made


def refile(chain: Chain, changes: list[Refiling]) -> list[Write]:
    """The same for both ends of each link."""
    (layout, memory), made = chain, list[Write]()
    for link, old, new in changes:
        for end in (0, 1):
            if old is not None:
                made += lists.remove(memory, layout.incidence, 2 * link + end, made)
            if new is not None:
                head = _head(layout, new[end])
                made += lists.insert(memory, layout.incidence, 2 * link + end, head, made)
    return made


def fill(layout: Layout, memory: Array) -> Array:
    return file_all(refile, layout, memory)
