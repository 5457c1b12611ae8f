"""The paper's move in its general form (section V): any link end goes to any node."""

from jax import Array

from jaxgraphs.graphs.editing.proposal import Move, Proposal, rewiring
from jaxgraphs.graphs.editing.state import Chain, Form


def _propose(chain: Chain, slot: Array, target: Array, spare: Array) -> Proposal:
    return rewiring(chain, slot, target)


REWIRE = Move(Form.PLAIN, lambda layout, links: (2 * links, layout.nodes), _propose)
