"""Rewiring on bipartite graphs: the chosen node takes the link's end that is of its own mode."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.graphs.editing.proposal import Move, Proposal, rewiring
from jaxgraphs.graphs.editing.state import Chain, Form


def _to_node(chain: Chain, link: Array, target: Array, spare: Array) -> Proposal:
    return rewiring(chain, 2 * link + (target >= chain.layout.rows).astype(link.dtype), target)


def _to_ticket(chain: Chain, link: Array, ticket: Array, spare: Array) -> Proposal:
    nodes = chain.layout.nodes
    return _to_node(
        chain, link, jnp.where(ticket < nodes, ticket, chain.end(ticket - nodes)), spare
    )


REWIRE = Move(Form.PLAIN, lambda layout, links: (links, layout.nodes), _to_node)
PREFERENTIAL = Move(
    Form.PLAIN, lambda layout, links: (links, layout.nodes + 2 * links), _to_ticket, np.log1p
)
