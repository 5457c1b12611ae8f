"""Add a link between two nodes chosen by degree plus one, or remove one of the links.

Each is the other's way back, so they come together. Half of these attempts are removals however
sparse the graph, where toggling a random pair would almost never find a link.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import rounding
from jaxgraphs.base.types import Word
from jaxgraphs.graphs.editing.proposal import Move, Proposal
from jaxgraphs.graphs.editing.state import Chain, Form, Pair
from jaxgraphs.samplers.moves.preferential import holder, tickets


def _log_hastings(chain: Chain, fewer: Word, held: Pair) -> Array:
    """Of adding a link to `fewer`, between nodes that then `held` so many tickets.

    The 2 ways round of an undirected link are in the table of weights, with the fugacity.
    """
    pool, more, first, second = (
        jnp.asarray(count, jnp.float32)
        for count in (tickets(chain.layout, fewer), fewer + 1, *held)
    )
    return rounding.log(pool * pool) - rounding.log(first * second * more)


def _degrees(chain: Chain, ends: Pair) -> list[Array]:
    return chain.degrees(chain.box(ends[0], 0), chain.box(ends[1], 1))


def _add(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    ends = holder(chain, first, 0), holder(chain, second, 1)
    tail, head = _degrees(chain, ends)
    log_hastings = _log_hastings(chain, chain.links, (tail + 1, head + 1))
    has_room = jnp.asarray(chain.links < chain.layout.links)
    return Proposal([], has_room, log_hastings=log_hastings, born=ends)


def _remove(chain: Chain, link: Array, unused: Array, spare: Array) -> Proposal:
    ends = chain.ends(link)
    tail, head = _degrees(chain, ends)
    twice = ((ends[0] == ends[1]) & (not chain.layout.directed)).astype(jnp.uint32)
    log_hastings = -_log_hastings(chain, chain.links - 1, (tail - twice, head - twice))
    return Proposal([], jnp.array(True), log_hastings=log_hastings, dies=link)


ADD = Move(Form.PLAIN, lambda layout, links: (tickets(layout, links),) * 2, _add)
REMOVE = Move(Form.PLAIN, lambda layout, links: (links, 1), _remove)
