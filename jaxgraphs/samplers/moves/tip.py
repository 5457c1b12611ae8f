"""Move a branch from a fork to a leaf, or from a path to an inner node. O(N).

With k leaves among N nodes, a blind move finds both a fork and a leaf once in (N / k)^2 tries.
"""

import jax.numpy as jnp
from jax import Array

from jaxgraphs.backend import bits, loops, rounding
from jaxgraphs.graphs.editing.proposal import Move, Proposal, Transfer
from jaxgraphs.graphs.editing.state import Chain, Form
from jaxgraphs.samplers.moves.branch import climb


def _member(members: Array, place: Array) -> Array:
    """The one with `place` before it."""
    return (loops.running("sum", members.astype(jnp.uint32)) <= place).sum(dtype=jnp.uint32)


def _propose(chain: Chain, node: Array, target: Array, spare: Array) -> Proposal:
    """The way to a leaf takes the two numbers as places among the branches and leaves that fit."""
    layout, root, joins = chain.layout, chain.layout.nodes - 1, spare & 1 == 1
    labels = jnp.arange(layout.nodes, dtype=jnp.uint32)
    parents = loops.widened(loops.paired(chain.memory[: layout.degrees])[:, 1])
    degrees = loops.widened(chain.memory[layout.degrees : layout.filled])
    # The way back is counted on the tree that a fork would leave.
    source = chain.end(2 * node + 1)
    degrees = jnp.where(joins, degrees, degrees + (labels == target) - (labels == source))
    parents = jnp.where(~joins & (labels[:root] == node), target, parents)
    on_fork, is_leaf = loops.take(degrees, parents) > 2, degrees == 1
    branches, leaves = (each.sum(dtype=jnp.uint32) for each in (on_fork, is_leaf))

    first, second = bits.threefry(jnp.stack([spare, node]), target, 0)
    branch = jnp.minimum(_member(on_fork, bits.high_word(first, branches)), root - 1)
    node = jnp.where(joins, branch, node)
    target = jnp.where(joins, _member(is_leaf, bits.high_word(second, leaves)), target)
    source = chain.end(2 * node + 1)
    fits = jnp.where(joins, branches > 0, (chain.degree(source) == 2) & (chain.degree(target) > 1))
    ways = jnp.maximum(branches, 1).astype(jnp.float32) * leaves.astype(jnp.float32)
    log_join_over_fork = rounding.log(jnp.float32(root * layout.nodes)) - rounding.log(ways)
    return Proposal(
        [(2 * node + 1, target)],
        fits & (target != source) & (target != node) & (climb(chain, target, node) == root),
        Transfer(source, target, jnp.uint32(1)),
        jnp.where(joins, -log_join_over_fork, log_join_over_fork),
    )


TIP = Move(
    Form.ROOTED, lambda layout, links: (links, layout.nodes), _propose, needs_spare=True, scans=True
)
