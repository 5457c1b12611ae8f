"""A tree move that takes a branch from a fork to a leaf, or from a path to an inner node. O(N).

A fork is a node of degree 3 or more, and a branch is a node with its subtree. The first kind of
move is called joining, and removes a leaf. Its reverse is called forking, and makes one. With k
leaves among N nodes, a uniformly random move would find both a fork and a leaf only once in
(N / k)**2 attempts.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import bits, loops, rounding
from jaxgraphs.graphs.editing.proposal import Move, Proposal, Transfer
from jaxgraphs.graphs.editing.state import Chain, Form
from jaxgraphs.samplers.moves.branch import climb


def _nth_true(mask: Array, n: Array) -> Array:
    """Return the index of the true entry that has `n` true entries before it."""
    return (loops.cumulative("sum", mask.astype(jnp.uint32)) <= n).sum(dtype=jnp.uint32)


def _propose(chain: Chain, node: Array, target: Array, spare: Array) -> Proposal:
    """Propose a joining or a forking move, with equal probabilities.

    Forking moves the branch at `node` from a parent of degree 2 to the inner node `target`. Joining
    uses those two numbers only to seed a uniform choice among the branches on forks, and another
    among the leaves. The parent of node v is the link end number 2v + 1.
    """
    layout, root = chain.layout, chain.layout.nodes - 1
    joins = spare & 1 == 1
    labels = jnp.arange(layout.nodes, dtype=jnp.uint32)
    parents = loops.widened(loops.paired(chain.memory[: layout.degrees])[:, 1])
    degrees = loops.widened(chain.memory[layout.degrees : layout.filled])
    # The possible joins are counted on the tree that has the fork. For a forking move, that is the
    # proposed tree.
    source = chain.end(2 * node + 1)
    degrees = jnp.where(joins, degrees, degrees + (labels == target) - (labels == source))
    parents = jnp.where(~joins & (labels[:root] == node), target, parents)
    on_fork, is_leaf = loops.take(degrees, parents) > 2, degrees == 1
    branches, leaves = (each.sum(dtype=jnp.uint32) for each in (on_fork, is_leaf))

    first, second = bits.threefry(jnp.stack([spare, node]), target, 0)
    branch = jnp.minimum(_nth_true(on_fork, bits.high_word(first, branches)), root - 1)
    node = jnp.where(joins, branch, node)
    target = jnp.where(joins, _nth_true(is_leaf, bits.high_word(second, leaves)), target)
    source = chain.end(2 * node + 1)
    is_possible = jnp.where(
        joins, branches > 0, (chain.degree(source) == 2) & (chain.degree(target) > 1)
    )
    # A join is one of `ways` equally likely choices, and a forking move one of (N - 1) N.
    ways = jnp.maximum(branches, 1).astype(jnp.float32) * leaves.astype(jnp.float32)
    log_join_over_fork = rounding.log(jnp.float32(root * layout.nodes)) - rounding.log(ways)
    return Proposal(
        [(2 * node + 1, target)],
        is_possible & (target != source) & (target != node) & (climb(chain, target, node) == root),
        Transfer(source, target, jnp.uint32(1)),
        jnp.where(joins, -log_join_over_fork, log_join_over_fork),
    )


TIP = Move(
    Form.ROOTED, lambda layout, links: (links, layout.nodes), _propose, needs_spare=True, scans=True
)
