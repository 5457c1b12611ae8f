"""Predict the cells that a later step will read, so that a CPU can prefetch them.

A step first reads link ends, at slots that its random numbers give. Those ends name the nodes whose
degrees it reads, and the pair that it looks up in the hash table of links. So the ends are fetched
far ahead, and the rest once they have arrived. Steps in between may spoil a prediction, which costs
only time.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxgraphs.base.types import Word
from jaxgraphs.graphs.editing import edits, link_set
from jaxgraphs.graphs.editing.proposal import Proposal
from jaxgraphs.graphs.editing.state import Chain

Propose = Callable[[Chain], Proposal]


def first_reads(chain: Chain, propose: Propose) -> list[Word]:
    """Return the slots that a proposal reads. They are found without reading the buffer."""
    slots = []

    class Blind(Chain):
        def end(self, slot: Word) -> Array:
            slots.append(slot)
            return jnp.uint32(0)

    propose(Blind(*chain))
    return slots


def second_reads(chain: Chain, propose: Propose) -> list[Word]:
    """Return the addresses that a step reads once it knows the link ends of its proposal."""
    layout, boxes = chain.layout, []

    class Watched(Chain):
        def degree(self, box: Array) -> Array:
            boxes.append(box)
            return jnp.uint32(0)

    proposal = propose(Watched(*chain))
    cells = [layout.degrees + box for box in (*boxes, *(proposal.transfer or ())[:2])]
    if layout.has_link_set and edits.link_finder(layout) is link_set:
        for link in edits.new_links(chain, proposal):
            cells += link_set.cells_of(layout, link)
    return cells
