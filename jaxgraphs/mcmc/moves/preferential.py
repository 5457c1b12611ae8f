"""Rewiring to a node chosen in proportion to its degree plus one, so that hubs relax quickly."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.mcmc.proposal import Move, Proposal, rewiring
from jaxgraphs.mcmc.state import Chain, Form, Layout


def _spans(layout: Layout) -> tuple[int, int]:
    return 2 * layout.links, layout.nodes + layout.links * (2 - layout.directed)


def _propose(chain: Chain, slot: Array, ticket: Array, spare: Array) -> Proposal:
    """A node holds one ticket of its own, and one for each of its link ends."""
    nodes = chain.layout.nodes
    other = 2 * (ticket - nodes) + (slot & 1) if chain.layout.directed else ticket - nodes
    return rewiring(chain, slot, jnp.where(ticket < nodes, ticket, chain.end(other)))


PREFERENTIAL = Move(Form.PLAIN, _spans, _propose, np.log1p)
