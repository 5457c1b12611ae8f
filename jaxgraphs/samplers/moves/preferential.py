"""Rewiring to a node chosen in proportion to its degree plus one, so that hubs relax quickly."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.base.types import Word
from jaxgraphs.graphs.editing.proposal import Move, Proposal, rewiring
from jaxgraphs.graphs.editing.state import Chain, Form, Layout


def tickets(layout: Layout, links: Word) -> Word:
    """A node holds one ticket of its own, and one for each of its link ends."""
    return layout.nodes + links * (2 - layout.directed)


def holder(chain: Chain, ticket: Array, slot: Word) -> Array:
    """In a directed graph, only ends of the same kind as `slot` count."""
    nodes = chain.layout.nodes
    other = 2 * (ticket - nodes) + (slot & 1) if chain.layout.directed else ticket - nodes
    return jnp.where(ticket < nodes, ticket, chain.end(other))


def _propose(chain: Chain, slot: Array, ticket: Array, spare: Array) -> Proposal:
    return rewiring(chain, slot, holder(chain, ticket, slot))


PREFERENTIAL = Move(
    Form.PLAIN, lambda layout, links: (2 * links, tickets(layout, links)), _propose, np.log1p
)
