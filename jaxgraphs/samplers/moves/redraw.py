"""The move that redraws the noise of one node or link, and leaves the graph as it is.

The new number is uniform and independent of the old one, so only a bias can reject it.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.graphs.editing.proposal import Move, Proposal
from jaxgraphs.graphs.editing.state import Chain, Form


def _propose(chain: Chain, place: Array, unused: Array, spare: Array) -> Proposal:
    return Proposal([], jnp.array(True), redrawn=place, noise=spare)


# It reads no link, so it can be mixed with moves of any form.
REDRAW = Move(
    Form.PLAIN, lambda layout, links: (layout.nodes + links, 1), _propose, needs_spare=True
)
