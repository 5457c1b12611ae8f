"""All that samplers, theory and storage know of an ensemble.

Link ends are balls and nodes are boxes. A directed graph has two sides of boxes, for tails and for
heads; a bipartite one has rows and columns; every other graph has one.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Float32
from scipy.special import gammaln

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Data, HostEdges
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model import KINDS
from jaxgraphs.model.link_weights import LinkLogWeight, tabulate
from jaxgraphs.model.sums import can_sum
from jaxgraphs.weights import Weights, WeightsLike, as_weights


class Wiring(enum.Enum):
    """What a link joins. It decides the moves, the starts and the exact draws."""

    TREE = enum.auto()
    UNDIRECTED = enum.auto()
    DIRECTED = enum.auto()  # a tail, of the first side, to a head
    TWO_MODE = enum.auto()  # a row, of the first side, to a column


class Side(NamedTuple):
    weights: Weights
    boxes: int
    largest: int | None = None  # degree, if it is less than the wiring allows


class Factor(NamedTuple):
    """A graph's weight has the factor exp(coefficient * function(graph))."""

    name: str
    function: Callable[[Graphs], Array]
    coefficient: float
    label: str  # by which one of our observables is found again; else ""


class Fugacity(NamedTuple):
    """Each link weighs `value`. The spec's `links` is then the most that the arrays hold."""

    value: float
    typical: int  # about how many links a graph has
    is_cut: bool  # the degrees allow more links than the arrays hold
    beyond: str  # in words, if the graphs past that cut are known to matter
    limit: float = 0  # links that the degrees allow
    most: int = 0  # rows to which a search for rare graphs may enlarge the arrays


@dataclass(frozen=True, eq=False, repr=False)
class Spec:
    """It refuses a size at which there is no graph.

    A stored result records no rule but those in `settings`. So a copy with other rules, made by
    `replace`, serves only jobs that store none.
    """

    kind: str  # as in `KINDS`
    wiring: Wiring
    nodes: int
    links: int
    sides: tuple[Side, ...]
    simple: bool = False
    connected: bool = False
    acyclic: bool = False  # a forest, whatever the directions
    options: tuple[str, ...] = ()  # the rules with which `build` remakes it
    link_log_weight: LinkLogWeight | None = None  # as given, and then as its table
    terms: tuple[Factor, ...] = ()
    fugacity: Fugacity | None = None

    def __post_init__(self) -> None:
        self._check_size()
        _ = self.log_weights  # which refuses degrees that cannot add up
        object.__setattr__(self, "link_log_weight", self.link_table)

    def __repr__(self) -> str:
        parts = [side.weights.name for side in self.sides]
        parts += [name for name, used in self.settings.items() if used is True]
        parts += ["link weights"] * (self.link_table is not None)
        parts += [f"{term.coefficient:g} * {term.label or term.name}" for term in self.terms]
        links = f"{self.links} links"
        if self.fugacity:
            links = f"fugacity {self.fugacity.value:g}, up to {links}"
        nodes = " + ".join(map(str, self.boxes)) if self.rows else self.nodes
        return f"{KINDS[self.kind]}({nodes} nodes, {links}, {', '.join(parts)})"

    def _check_size(self) -> None:
        pairs = self.nodes * (self.nodes - 1) // (1 if self.directed else 2)
        if self.simple and self.links > pairs:
            raise InputError(
                f"A simple graph of {self.nodes} nodes has at most {pairs} links, not "
                f"{self.links}. Ask for fewer links or more nodes, or allow double links."
            )
        if self.connected and self.links < self.nodes - 1:
            raise InputError(
                f"A connected graph of {self.nodes} nodes has at least {self.nodes - 1} links, "
                f"not {self.links}. Ask for more links."
            )

    def _check_degrees(self, allowed: np.ndarray, boxes: int) -> None:
        if not len(allowed) or not (self.fugacity or can_sum(allowed, boxes, self.balls)):
            shown = ", ".join(map(str, allowed[:6])) + (", ..." if len(allowed) > 6 else "")
            raise InputError(
                f"No graph of {self.nodes} nodes and {self.links} links has only the allowed "
                f"degrees ({shown or 'none'}): {boxes} of them must add up to {self.balls}. "
                "Change the size, or give more degrees a positive weight."
            )
        if allowed[0] * boxes > self.balls:
            raise InputError(
                f"No degree under {allowed[0]} is allowed, so {self.nodes} nodes need more than "
                f"{self.links} links. Raise max_links, or allow other degrees."
            )

    @property
    def settings(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in self.options}

    @property
    def tree(self) -> bool:
        return self.wiring is Wiring.TREE

    @property
    def directed(self) -> bool:
        return self.wiring is Wiring.DIRECTED

    @property
    def rows(self) -> int:
        """Of a bipartite graph; 0 for any other."""
        return self.boxes[0] if self.wiring is Wiring.TWO_MODE else 0

    @property
    def boxes(self) -> tuple[int, ...]:
        return tuple(side.boxes for side in self.sides)

    @property
    def balls(self) -> int:
        """Of each side."""
        return 2 * self.links // len(self.sides)

    @cached_property
    def log_weights(self) -> Float[np.ndarray, "sides degrees"]:
        """-inf also for a degree so large that the other nodes would get too few links."""
        largest = self.nodes - 1 if self.tree or self.simple else self.balls
        checks.fits_in_memory("The table of weights", 64 * largest, "Ask for a smaller graph.")
        degrees = np.arange(largest + 1)
        table = np.stack([side.weights.log(degrees, trees=self.tree) for side in self.sides])
        if self.connected and not self.directed:
            table[:, 0] = -np.inf
        for row, side in zip(table, self.sides, strict=True):
            row[(side.largest or largest) + 1 :] = -np.inf
            self._check_degrees(allowed := np.flatnonzero(row > -np.inf), side.boxes)
            row[self.balls - (side.boxes - 1) * allowed[0] + 1 :] = -np.inf
        table.flags.writeable = False
        return table

    @cached_property
    def link_table(self) -> Float32[np.ndarray, "degrees degrees"] | None:
        given = self.link_log_weight
        return None if given is None else tabulate(given, self.log_weights[0] > -np.inf)

    @property
    def exact(self) -> bool:
        """Whether the degrees follow the balls-in-boxes law, so that exact draws exist."""
        return not (self.simple or self.components or self.fugacity or self.is_weighted)

    @property
    def is_weighted(self) -> bool:
        """Whether more than its nodes and its number of links sets a graph's weight."""
        return bool(self.terms) or self.link_table is not None

    @property
    def typical_links(self) -> int:
        return self.fugacity.typical if self.fugacity else self.links

    @property
    def components(self) -> int:
        """How many each graph must have, where moves must be tested for that; or else 0."""
        if self.acyclic:
            return self.nodes - self.links
        return int(self.connected and not self.tree)

    @property
    def allowed(self) -> list[np.ndarray]:
        """The degrees of each side."""
        return [np.flatnonzero(row > -np.inf) for row in self.log_weights]

    @property
    def has_gaps(self) -> bool:
        return any(side[-1] - side[0] >= len(side) for side in self.allowed)

    @property
    def room(self) -> list[int]:
        """How many link ends of each side are free to move: spare ends, or spare places."""
        if self.fugacity:
            return [self.balls * (len(side) > 1) for side in self.allowed]
        return [
            min(self.balls - boxes * int(side[0]), boxes * int(side[-1]) - self.balls)
            for side, boxes in zip(self.allowed, self.boxes, strict=True)
        ]

    @property
    def degrees_are_fixed(self) -> bool:
        return max(self.room) == 0

    def log_arrangements(self, degrees: np.ndarray) -> np.ndarray:
        """A node of a labelled graph weighs w_n times this: (n - 1)! on trees, n! elsewhere."""
        return gammaln(np.maximum(degrees + 1 - self.tree, 1))

    def with_weights(self, weights: WeightsLike) -> "Spec":
        """For an ensemble of one side."""
        other = replace(self, sides=(self.sides[0]._replace(weights=as_weights(weights)),))
        if self.link_table is not None and np.setdiff1d(other.allowed[0], self.allowed[0]).any():
            raise InputError(
                "The ensemble has link weights only for the degrees that its node weights allow, "
                "and others are needed here. Build it with no node weights."
            )
        return other

    def with_rows(self, links: int) -> "Spec":
        """Under a fugacity: with arrays of another size."""
        if links == self.links or self.fugacity is None:
            return self
        typical, is_cut = min(self.fugacity.typical, links), links + 1 <= self.fugacity.limit
        fugacity = self.fugacity._replace(typical=typical, is_cut=is_cut)
        return replace(self, links=links, fugacity=fugacity)

    def graphs(self, edges: Data, degrees: Data) -> Graphs:
        """For arrays that are known to hold members."""
        kind = (self.tree, self.directed, bool(self.fugacity))
        return Graphs(cast(Array, edges), cast(Array, degrees), *kind)

    def from_edges(self, edges: HostEdges) -> Graphs:
        present = edges[..., 0] < self.nodes if self.fugacity else None
        return Graphs.from_edges(edges, self.nodes, directed=self.directed, present=present)

    @property
    def template(self) -> Graphs:
        """The shapes of one graph."""
        shapes = ((self.links, 2), (self.nodes,))
        return self.graphs(*(cast(Array, jax.ShapeDtypeStruct(each, np.int32)) for each in shapes))

    def degrees_of(self, edges: HostEdges) -> list[np.ndarray]:
        """Of each side of one graph."""
        ends = edges.T if self.directed else [edges.ravel()]
        sides = [np.bincount(side, minlength=self.nodes)[: self.nodes] for side in ends]
        return np.split(sides[0], [self.rows]) if self.rows else sides
