"""Deal a node's leaves out to the other inner nodes, or let a leaf gather a share of theirs. O(N).

Trees with very many leaves have a few inner nodes of like degree. Merging two of them makes one
that is twice too large, whereas this move leaves them alike.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import bits, loops, rounding
from jaxgraphs.graphs import rooting
from jaxgraphs.graphs.editing.proposal import Move, Proposal
from jaxgraphs.graphs.editing.state import Chain, Form


def _log_of_next_over(number: Array) -> Array:
    """log((n + 1) / n), less the error of rounding that ratio, which N leaves would multiply."""
    step = 1 / number.astype(jnp.float32)
    ratio = jnp.maximum(1 + step, 1 + 2.0**-23)
    return rounding.log(ratio) + (step - (ratio - 1)) / ratio


def _propose(chain: Chain, slot: Array, salt: Array, spare: Array) -> Proposal:
    """The node is chosen by degree. With m other inner nodes, it gathers one leaf in m + 1."""
    layout, root, node = chain.layout, chain.layout.nodes - 1, chain.end(slot)
    labels = jnp.arange(layout.nodes, dtype=jnp.uint32)
    parents = loops.widened(loops.paired(chain.memory[: layout.degrees])[:, 1])
    degrees = loops.widened(chain.memory[layout.degrees : layout.filled])
    gathers, others = chain.degree(node) == 1, labels != node
    is_inner, is_free = others & (degrees > 1), (others & (degrees == 1))[:root]

    ranks = loops.running("sum", is_inner.astype(jnp.uint32))
    inner = loops.scatter("max", jnp.zeros_like(labels), jnp.where(is_inner, ranks, 0), labels)
    words = bits.threefry(jnp.stack([spare, salt]), labels[: (root + 1) // 2], 0)
    lots = bits.high_word(jnp.concatenate(words)[:root], ranks[-1] + gathers)
    leaving = jnp.where(gathers, is_free & (lots == 0), parents == node)
    parents = jnp.where(leaving, jnp.where(gathers, node, loops.take(inner, lots + 1)), parents)
    after = loops.count(parents, layout.nodes).astype(jnp.uint32) + (labels != root)

    count, free = (each.sum(dtype=jnp.uint32) for each in (leaving, is_free))
    odds = rounding.product(free.astype(jnp.float32), _log_of_next_over(jnp.maximum(ranks[-1], 1)))
    log_deal_over_gather = rounding.log((count + 1).astype(jnp.float32)) + odds
    faults = (leaving & ~is_free).any() | (is_inner & (after == 1)).any()
    return Proposal(
        [(0, loops.flat(rooting.as_edges(parents)))],
        (node != root) & (count > 0) & (ranks[-1] > 0) & ~faults,
        log_hastings=jnp.where(gathers, log_deal_over_gather, -log_deal_over_gather),
        degrees=after,
    )


DEAL = Move(
    Form.ROOTED,
    lambda layout, links: (2 * links, 2 * links),
    _propose,
    needs_spare=True,
    scans=True,
)
