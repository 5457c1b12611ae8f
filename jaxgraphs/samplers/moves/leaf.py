"""The paper's move for trees (section V): rewire i -> j to i -> k, where i is a leaf."""

from jax import Array

from jaxgraphs.graphs.editing.proposal import Move, Proposal, rewiring
from jaxgraphs.graphs.editing.state import Chain, Form


def _propose(chain: Chain, slot: Array, target: Array, spare: Array) -> Proposal:
    leaf = chain.end(slot ^ 1)
    return rewiring(chain, slot, target, (chain.degree(leaf) == 1) & (target != leaf))


LEAF = Move(Form.PLAIN, lambda layout, links: (2 * links, layout.nodes), _propose)
