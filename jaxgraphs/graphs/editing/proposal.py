"""The `Move` record, and the `Proposal` that a move hands to the Metropolis-Hastings test.

A graph is held as an array of link ends, whose "slots" 2l and 2l + 1 hold the nodes of link l. A
"box" is a counter of link ends, named by its index. Each node has one, which holds its degree, or
in a directed graph two, for its out-degree and its in-degree.

A `Chain` reads the graph from the chain's buffer, `memory`. Beside the link ends, that buffer may
hold indexes, such as a hash table of the links. `samplers/moves/rewire.py` has the simplest moves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxgraphs.backend.loops import Iteration, Write, sequential
from jaxgraphs.base.types import Flag, Word
from jaxgraphs.graphs.editing.state import Chain, Form, Layout, Needs, Pair


class Transfer(NamedTuple):
    """Link ends pass from the box `loser` to the box `gainer`: one, unless `number` is given."""

    loser: Array
    gainer: Array
    number: Array | None = None


class Link(NamedTuple):
    """A link's row number in the array of link ends, and its two nodes."""

    number: Array
    ends: Pair


class RowChange(NamedTuple):
    """A change to one row of the array of link ends. None stands for no link in that row."""

    link: Array
    old: Pair | None
    new: Pair | None


class Proposal(NamedTuple):
    """A proposed change to a chain's graph.

    Attributes:
        relinks: pairs of a slot and its new node. If an array of nodes is given, it fills
            consecutive slots, starting at that one.
        valid: whether the proposal can be made at all. If not, the step is a rejection.
        transfer: how the degrees change, if they do.
        log_hastings: log(q(reverse) / q(forward)), where q is the probability of making a proposal.
            It leaves out what `Move.log_target_odds` covers.
        keeps_tree: a costly test that the graph stays a tree. Its argument says whether the
            proposal has passed all other tests. If not, it skips the work and returns false.
        added: the two nodes of a link to add, in place of `relinks` and `transfer`.
        removed: the number of a link to remove, in place of `relinks` and `transfer`.
        degrees: the new degrees of all nodes, in place of `transfer`, for a move that `scans`.
        redrawn: the place of the one word of noise that changes, if no link does.
        noise: the new word at that place, or that of an added link if the chain carries noise.
        links: the changed links with their new ends, if `relinks` changes both ends of one.
    """

    relinks: list[tuple[Any, Array]]
    valid: Array
    transfer: Transfer | None = None
    log_hastings: Array | None = None
    keeps_tree: Callable[[Array], Array] | None = None
    added: Pair | None = None
    removed: Array | None = None
    degrees: Array | None = None
    redrawn: Array | None = None
    noise: Array | None = None
    links: tuple[Link, ...] | None = None


@dataclass(frozen=True)
class Move:
    """A Monte Carlo move, which turns two uniform random integers into a `Proposal`.

    Attributes:
        form: how this move needs the links stored: as they are, as a rooted tree, or as a
            tree's Prüfer-like code.
        spans: gives the exclusive upper bounds of the two integers, from the layout and the number
            of links.
        propose: makes the proposal from the chain, the two integers and a spare random 32-bit word.
        log_target_odds: the function log f(n), if a node of degree n is chosen to receive a link
            end with a probability proportional to f(n), and the sum of f over the nodes is fixed.
            Moving an end from a node of degree m to one of degree n then has the Hastings factor
            f(m - 1) / f(n). The kernel includes it in its table of the nodes' weight ratios.
        needs_spare: whether `propose` uses the spare word.
        scans: whether the move reads or writes all links.
        follows: if given, this move draws no random integers of its own. It reuses those of the
            move listed before it, and is tried when `follows(chain, first, second)` is true. The
            earlier move must be certain to be rejected then, so the two form a single proposal. The
            reversal of a directed triangle follows the edge swap in this way, and so uses attempts
            that would otherwise be wasted.
        needs: the indexes that `propose` reads from the chain's buffer.
        in_plain_jax: the move that replaces this one, if only a fused kernel keeps those indexes.
    """

    form: Form
    spans: Callable[[Layout, Word], tuple[Word, Word]]
    propose: Callable[[Chain, Array, Array, Array], Proposal]
    log_target_odds: Callable[[np.ndarray], np.ndarray] = np.zeros_like
    needs_spare: bool = False
    scans: bool = False
    follows: Callable[[Chain, Array, Array], Array] | None = None
    needs: Needs = Needs.NOTHING
    in_plain_jax: "Move | None" = None


def index_all_links(
    update: Callable[[Chain, list[RowChange]], list[Write]], layout: Layout, memory: Array
) -> Array:
    """Enter every link in an empty index of the buffer `memory`, and return the buffer.

    `update` is the index's own function that turns changed rows into writes to the buffer.
    """

    def enter(link: Array, memory: Array, carry: tuple) -> Iteration:
        chain = Chain(layout, memory)
        writes = update(chain, [RowChange(link, None, chain.ends(link))])
        exists = chain.holds(link)
        return [write._replace(enabled=exists) for write in writes], ()

    return sequential(enter, memory, layout.links, seldom=True)[0]


def by_degree(degrees: np.ndarray) -> np.ndarray:
    """The `log_target_odds` of a move that picks its target in proportion to the degree.

    Degree 0 is treated as 1, only to keep the logarithm finite.
    """
    return np.log(np.maximum(degrees, 1))


def rewiring(chain: Chain, slot: Array, target: Array, valid: Flag = True) -> Proposal:
    """Return the proposal that moves the link end in `slot` to the node `target`."""
    source = chain.end(slot)
    transfer = Transfer(chain.box(source, slot), chain.box(target, slot))
    return Proposal([(slot, target)], (target != source) & valid, transfer)
