"""The branch move made on the tree's code, where it is O(1) and can never close a cycle."""

from jax import Array

from jaxgraphs.graphs.editing.proposal import Move, Proposal, by_degree, rewiring
from jaxgraphs.graphs.editing.state import Chain, Form


def _propose(chain: Chain, top: Array, slot: Array, spare: Array) -> Proposal:
    return rewiring(chain, 2 * top + 1, chain.end(slot), top != 0)


GRAFT = Move(Form.CODED, lambda layout, links: (links, 2 * links), _propose, by_degree)
