"""What an ensemble keeps of one network: its degrees, and the links between classes of nodes.

Nodes are of the same class if they share their mode and their block, and also their degree if the
joint degrees are kept. Two links may exchange ends only if those are of the same class. So the
class of the node in a slot, which is a place in the flattened array of links, never changes. The
links of every graph are arranged so that its slots hold the same classes as the network's.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.special import gammaln

from jaxgraphs.base.errors import counted
from jaxgraphs.base.types import Data


class Groups(NamedTuple):
    """Items sorted into groups, with the first place and the size of each item's group."""

    items: np.ndarray
    firsts: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray) -> "Groups":
        """Group the items 0, 1, ... by their `keys`."""
        items = np.argsort(keys, kind="stable")
        firsts, stops = (
            np.searchsorted(keys[items], keys[items], end) for end in ("left", "right")
        )
        return cls(*(each.astype(np.uint32) for each in (items, firsts, stops - firsts)))


def _numbered(*columns: np.ndarray | None) -> np.ndarray:
    """Give one number, from 0, to the nodes that are equal in all `columns` that are not None."""
    rows = np.column_stack([column for column in columns if column is not None])
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel().astype(np.int32)


def _log_factorials(counts: np.ndarray) -> float:
    return float(gammaln(counts + 1).sum())


@dataclass(frozen=True, eq=False)
class Given:
    """A network, and what is kept of it. Two are equal if their digests are."""

    links: np.ndarray  # [links, 2], in the network's own order
    nodes: int
    directed: bool
    joint: bool  # whether nodes of equal degree form a class
    blocks: np.ndarray | None  # the number of each node's block
    modes: np.ndarray | None  # 0 or 1 for each node of a two-mode network

    @cached_property
    def digest(self) -> str:
        numbers = np.concatenate([self.edges.ravel(), self.classes]).astype("<i4")
        return hashlib.sha256(bytes([self.directed]) + numbers.tobytes()).hexdigest()[:12]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Given) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def in_words(self) -> list[str]:
        """Name what is kept beyond the degrees."""
        words = [] if self.modes is None else ["two modes"]
        words += ["joint degrees"] if self.joint else []
        return words if self.blocks is None else [*words, counted(self.blocks.max() + 1, "block")]

    @cached_property
    def sides(self) -> list[np.ndarray]:
        """The degree of each node, or its out-degree and then its in-degree."""
        ends = self.links.T if self.directed else [self.links.ravel()]
        return [np.bincount(side, minlength=self.nodes) for side in ends]

    @cached_property
    def classes(self) -> np.ndarray:
        """The class of each node. All are 0 if only the degrees are kept."""
        degrees = self.sides if self.joint else [np.zeros(self.nodes, int)]
        return _numbered(self.modes, self.blocks, *degrees)

    @cached_property
    def edges(self) -> np.ndarray:
        """The network's links, arranged."""
        return np.asarray(self.arranged(self.links))

    @cached_property
    def slots(self) -> Groups:
        """The slots that may exchange nodes. Directed links keep tails and heads apart."""
        return Groups.of((2 * self.classes[self.edges] + [0, self.directed]).ravel())

    @cached_property
    def equals(self) -> Groups:
        """The nodes of the same class and degree, whose numbers can be exchanged in any graph."""
        return Groups.of(_numbered(self.classes, *self.sides))

    def arranged(self, edges: Data) -> Data:
        """Sort the links of each graph by the classes of their ends, unless they are so already."""
        if not self.classes.any():
            return edges
        xp: ModuleType = np if isinstance(edges, np.ndarray) else jnp
        ends = xp.asarray(self.classes)[edges]
        if not self.directed:
            edges = xp.where(ends[..., :1] > ends[..., 1:], edges[..., ::-1], edges)
            ends = xp.sort(ends)
        order = xp.lexsort((ends[..., 1], ends[..., 0]))
        return xp.take_along_axis(edges, order[..., None], axis=-2)

    def is_kept_by(self, edges: Data) -> Data:
        """Return whether each graph has the network's degrees and links between classes."""
        xp: ModuleType = np if isinstance(edges, np.ndarray) else jnp
        classes = xp.asarray(self.classes)[self.arranged(edges)] == self.classes[self.edges]
        shape = (-1, 2 if self.directed else 1)
        ends = xp.sort(edges.reshape(len(edges), *shape), axis=1)
        return classes.all(axis=(1, 2)) & (ends == np.sort(self.links.reshape(shape), 0)).all(
            (1, 2)
        )

    def log_count(self, tree: bool) -> float:
        """Return the logarithm of the number of trees, or else of multigraphs, that keep all this.

        A multigraph counts with its symmetry factor. The ends of each class can fill its slots in
        any order, and permuting the links between two classes leaves the graph unchanged (Peixoto,
        2017). Trees are counted by their Prüfer codes, which is right only if all nodes share a
        class.
        """
        if tree:
            return float(gammaln(self.nodes - 1)) - _log_factorials(self.sides[0] - 1)
        ends = self.classes[self.edges]
        in_classes = np.bincount(self.slots.firsts)
        between = np.bincount(_numbered(*ends.T))
        turned = 0 if self.directed else (ends[:, 0] == ends[:, 1]).sum() * np.log(2)
        return _log_factorials(in_classes) - _log_factorials(np.r_[between, *self.sides]) - turned
