"""Moves that change the number of links, for ensembles with a fugacity.

`ADD` links two nodes, each chosen in proportion to its degree plus one. `REMOVE` removes a
uniformly random link. Each is the reverse of the other, so they are always used together. Half of
their attempts are removals however sparse the graph is, whereas toggling a random pair of nodes
would almost never find a link.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import rounding
from jaxgraphs.base.types import Word
from jaxgraphs.graphs.editing.proposal import Move, Proposal
from jaxgraphs.graphs.editing.state import Chain, Form, Layout, Pair
from jaxgraphs.samplers.moves.rewire import node_in_urn, urn_size


def _urn_sizes(layout: Layout, links: Word) -> tuple[Word, Word]:
    """Return the sizes of the urns of a link's ends. Rows and columns have an urn each."""
    if layout.rows:
        return layout.rows + links, layout.nodes - layout.rows + links
    return (urn_size(layout, links),) * 2


def _drawn_node(chain: Chain, entry: Array, end: int) -> Array:
    """Return the node at an entry of the urn for a link's first (0) or second (1) `end`."""
    if not (rows := chain.layout.rows):
        return node_in_urn(chain, entry, end)
    first, nodes = (rows, chain.layout.nodes - rows) if end else (0, rows)
    return jnp.where(entry < nodes, first + entry, chain.end(2 * (entry - nodes) + end))


def _log_hastings(chain: Chain, links: Word, entries: Pair) -> Array:
    """Return the log Hastings ratio of adding a link to a graph that has `links` links.

    The nodes are drawn from urns of U and V entries, which hold each node once, and once more for
    each of its link ends. `entries` gives their numbers of entries a and b, before the link is
    added. The reverse move picks one of `links` + 1 links, so the ratio is
    U V / (a b (links + 1)). The factor 2 for the two orientations of an undirected link is in the
    table of weights, with the fugacity.
    """
    urn, other_urn, links_after, first, second = (
        jnp.asarray(count, jnp.float32)
        for count in (*_urn_sizes(chain.layout, links), links + 1, *entries)
    )
    return rounding.log(urn * other_urn) - rounding.log(first * second * links_after)


def _degrees(chain: Chain, ends: Pair) -> list[Array]:
    """Return the degrees of a link's ends: if directed, the tail's out and the head's in."""
    return chain.degrees(chain.box(ends[0], 0), chain.box(ends[1], 1))


def _add(chain: Chain, first: Array, second: Array, spare: Array) -> Proposal:
    ends = _drawn_node(chain, first, 0), _drawn_node(chain, second, 1)
    tail, head = _degrees(chain, ends)
    log_hastings = _log_hastings(chain, chain.links, (tail + 1, head + 1))
    has_capacity = jnp.asarray(chain.links < chain.layout.links)
    return Proposal([], has_capacity, log_hastings=log_hastings, added=ends, noise=spare)


def _remove(chain: Chain, link: Array, unused: Array, spare: Array) -> Proposal:
    ends = chain.ends(link)
    tail, head = _degrees(chain, ends)
    # A node's entries after the removal equal its present degree, or one less for an undirected
    # self-loop, which takes two ends from it.
    is_loop = ((ends[0] == ends[1]) & (not chain.layout.directed)).astype(jnp.uint32)
    log_hastings = -_log_hastings(chain, chain.links - 1, (tail - is_loop, head - is_loop))
    return Proposal([], jnp.array(True), log_hastings=log_hastings, removed=link)


ADD = Move(Form.PLAIN, _urn_sizes, _add)
REMOVE = Move(Form.PLAIN, lambda layout, links: (links, 1), _remove)
