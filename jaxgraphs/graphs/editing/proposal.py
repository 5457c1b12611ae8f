"""What a move is, and what it hands to the Metropolis test."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxgraphs.backend.loops import Turn, Write, sequential
from jaxgraphs.base.types import Flag, Word
from jaxgraphs.graphs.editing.state import Chain, Form, Layout, Pair


class Transfer(NamedTuple):
    """Link ends pass from one box to another: one, unless `number` is given."""

    loser: Array
    gainer: Array
    number: Array | None = None


class Link(NamedTuple):
    number: Array
    ends: Pair


class Refiling(NamedTuple):
    """A row of the register changes. None stands for no link."""

    link: Array
    old: Pair | None
    new: Pair | None


class Proposal(NamedTuple):
    relinks: list[tuple[Any, Array]]  # (slot, its new node); an array of nodes fills from the slot
    valid: Array
    transfer: Transfer | None = None
    log_hastings: Array | None = None  # log q(back) / q(forth), beyond `Move.log_target_odds`
    keeps_tree: Callable[[Array], Array] | None = None  # a costly test, made only if asked
    born: Pair | None = None  # a link to add, in place of `relinks` and `transfer`
    dies: Array | None = None  # or one to remove
    degrees: Array | None = None  # of all nodes, in place of `transfer`, for a move that scans


@dataclass(frozen=True)
class Move:
    """A move turns two uniform integers, below `spans`, into a proposal.

    `log_target_odds(n)` is the logarithm of how much more often a node of degree n is offered a
    link end. It is the move's Hastings correction, and is folded into the table of weights.
    A move with `follows` takes the random numbers of the move before it, where `follows` holds of
    them. That one must then be void.
    """

    form: Form
    spans: Callable[[Layout, Word], tuple[Word, Word]]  # for this number of links
    propose: Callable[[Chain, Array, Array, Array], Proposal]  # the last is a spare random word
    log_target_odds: Callable[[np.ndarray], np.ndarray] = np.zeros_like
    needs_spare: bool = False
    scans: bool = False  # it reads or writes all links
    follows: Callable[[Chain, Array, Array], Array] | None = None


def file_all(
    refile: Callable[[Chain, list[Refiling]], list[Write]], layout: Layout, memory: Array
) -> Array:
    """Enter every link in an empty index."""

    def file(link: Array, memory: Array, carry: tuple) -> Turn:
        chain = Chain(layout, memory)
        writes, exists = refile(chain, [Refiling(link, None, chain.ends(link))]), chain.holds(link)
        return [write._replace(enabled=exists) for write in writes], ()

    return sequential(file, memory, layout.links, seldom=True)[0]


def by_degree(degrees: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(degrees, 1))


def rewiring(chain: Chain, slot: Array, target: Array, valid: Flag = True) -> Proposal:
    """Move the link end in `slot` to the node `target`."""
    source = chain.end(slot)
    transfer = Transfer(chain.box(source, slot), chain.box(target, slot))
    return Proposal([(slot, target)], (target != source) & valid, transfer)
