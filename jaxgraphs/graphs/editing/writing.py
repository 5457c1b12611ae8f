"""Turn an accepted proposal into the writes that change a chain's buffer.

The buffer holds the nodes at the ends of each link, the degrees, and any indexes. A `Write` is an
address in it with a new value. The functions here return writes, and leave the buffer unchanged.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import loops
from jaxgraphs.backend.loops import Write
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing import edits, incidence, neighbours
from jaxgraphs.graphs.editing.proposal import Proposal
from jaxgraphs.graphs.editing.state import Chain, Needs


def _of_resizing(chain: Chain, proposal: Proposal) -> list[Write]:
    """Return the writes that add or remove a link, for an ensemble with a fugacity."""
    layout = chain.layout
    writes = [Write(layout.filled, chain.links + 1 if proposal.added else chain.links - 1)]
    for link, _, new in edits.row_changes(chain, proposal):
        ends = new or (jnp.uint32(layout.nodes),) * 2
        writes += [Write(2 * link + side, node) for side, node in enumerate(ends)]
    if layout.noisy:  # a link's noise goes with it, when the last link fills the row of another
        rows = layout.noise + layout.nodes
        if proposal.removed is None:
            writes.append(Write(rows + chain.links, proposal.noise))
        else:
            last = loops.read(chain.memory, rows + chain.links - 1)
            writes.append(Write(rows + proposal.removed, last))
    # Both ends of a self-loop shift the same box, so each shift must see the writes before it.
    counted: list[Write] = []
    for shift in edits.shifts_of(chain, proposal):
        cell = layout.degrees + shift.box
        counted.append(Write(cell, shift.applied(loops.read_after(chain.memory, counted, cell))))
    return writes + counted


def of_graph(chain: Chain, proposal: Proposal) -> list[Write]:
    """Return the writes to the array of link ends, the degrees and any noise."""
    if proposal.redrawn is not None:
        return [Write(chain.layout.noise + proposal.redrawn, proposal.noise)]
    if chain.layout.listed:
        return neighbours.exchange(chain, *(slot for slot, _ in proposal.relinks))
    if not proposal.relinks:
        return _of_resizing(chain, proposal)
    writes = [Write(slot, node) for slot, node in proposal.relinks]
    if proposal.degrees is not None:
        writes.append(Write(chain.layout.degrees, proposal.degrees))
    if proposal.transfer is not None:
        loser, gainer, count = proposal.transfer
        moved = 1 if count is None else count
        lost, gained = chain.degrees(loser, gainer)
        writes.append(Write(chain.layout.degrees + loser, lost - moved))
        writes.append(Write(chain.layout.degrees + gainer, gained + moved))
    return writes


def of_indexes(chain: Chain, proposal: Proposal) -> list[Write]:
    """Return the writes to the link set and to the incidence lists, where the buffer has them."""
    layout, writes = chain.layout, list[Write]()
    if proposal.redrawn is not None:
        return writes
    if layout.has_link_set and not layout.listed:
        writes += edits.link_finder(layout).update(chain, edits.row_changes(chain, proposal))
    if Needs.NEIGHBOURS in layout.needs:
        change = incidence.move if proposal.relinks else incidence.update
        # These writes take many reads to work out, so a fused kernel does that only on acceptance.
        writes += loops.deferred(
            lambda memory, what: change(Chain(layout, memory), what),
            chain.memory,
            proposal.relinks or edits.row_changes(chain, proposal),
        )
    return writes


def proposed_graph(chain: Chain, proposal: Proposal, legal: Array) -> Graphs:
    """Return a copy of the graph, with the proposal applied if it is `legal`. It costs O(L)."""
    writes = [write._replace(enabled=legal) for write in of_graph(chain, proposal)]
    copy = chain.memory[: chain.layout.counts]
    return Chain(chain.layout, loops.apply(copy, writes)).graph()
