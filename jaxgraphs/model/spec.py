"""The `Spec` of an ensemble, which holds all that samplers, theory and storage know of it.

The vocabulary is that of the balls-in-boxes model: link ends are balls, and nodes are boxes. A box
with n balls, which is a node of degree n, has the weight w_n. A "side" is a set of boxes with the
same weights. A directed graph has two sides, for the tails and the heads of its links. A bipartite
graph has two as well: its two classes of nodes, called the rows and the columns. Every other graph
has one.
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
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.base.types import Data, HostEdges
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model import KINDS
from jaxgraphs.model.given import Given
from jaxgraphs.model.link_weights import LinkLogWeight, tabulate
from jaxgraphs.model.sums import can_sum
from jaxgraphs.weights import TracedLog, Weights, WeightsLike, as_weights, traits_of


class Wiring(enum.Enum):
    """What a link may join. This decides the moves, the start graphs and the exact draws."""

    TREE = enum.auto()
    UNDIRECTED = enum.auto()
    DIRECTED = enum.auto()  # a link joins a tail, on the first side, to a head
    TWO_MODE = enum.auto()  # a link joins a row, on the first side, to a column
    CAUSAL = enum.auto()  # a tree in which each node but 0 has one link to a smaller label


class Side(NamedTuple):
    """A set of boxes that have the same weights."""

    weights: Weights
    boxes: int
    largest: int | None = None  # the largest degree, if it is less than the wiring allows


class Factor(NamedTuple):
    """A term of an ensemble: the factor exp(coefficient * function(graph)) in a graph's weight."""

    name: str
    function: Callable[[Graphs], Array]
    coefficient: float
    label: str  # the name by which a built-in observable is looked up, or "" for any other


class Fugacity(NamedTuple):
    """The weight of each link, and what is known about the fluctuating number of links.

    With a fugacity, `Spec.links` is the capacity: the largest number of links that the arrays hold.
    """

    value: float
    typical: int  # about how many links a graph has
    is_cut: bool  # whether the degrees allow more links than the arrays hold
    beyond: str  # why the graphs beyond the capacity are known to matter, or ""
    limit: float = 0  # the largest number of links that the degrees allow
    most: int = 0  # the capacity to which a search for rare graphs may enlarge the arrays


class Traced(NamedTuple):
    """The parameters of an ensemble that `jit`, `vmap` or `grad` is tracing. None marks the others.

    The rest of the `Spec` holds neutral values in their place: a weight or a fugacity of 1, and a
    coefficient of 0. It thus has the right sizes, moves and allowed degrees.
    """

    weights: tuple[TracedLog | None, ...]  # for each side
    coefficients: tuple[Array | None, ...]  # for each term
    fugacity: Array | None


@dataclass(frozen=True, eq=False, repr=False)
class Spec:
    """An immutable description of an ensemble. Building one fails if it would have no graphs.

    Of the constraints, such as `connected`, a stored result records only those in `settings`. So a
    job that stores its result must not use a copy in which `replace` has changed any other.
    """

    kind: str  # a key of `KINDS`
    wiring: Wiring
    nodes: int
    links: int  # with a fugacity, the largest number that the arrays hold
    sides: tuple[Side, ...]
    simple: bool = False
    connected: bool = False
    acyclic: bool = False  # whether each graph is a forest, ignoring the directions of links
    options: tuple[str, ...] = ()  # the names of the attributes that go into `settings`
    link_log_weight: LinkLogWeight | None = None  # `link_table`, once the `Spec` is built
    terms: tuple[Factor, ...] = ()
    fugacity: Fugacity | None = None
    link_table_rows: int | None = None  # if given, higher degrees share the table's last row
    traced: Traced | None = None
    given: Given | None = None  # a network whose degrees all graphs have

    def __post_init__(self) -> None:
        if self.simple and self.links > self.pairs:
            raise InputError(
                f"A simple graph of {counted(self.nodes, 'node')} has at most "
                f"{counted(self.pairs, 'link')}, not {self.links}. Ask for fewer links or more "
                "nodes, or allow double links."
            )
        if self.connected and self.links < self.nodes - 1:
            raise InputError(
                f"A connected graph of {self.nodes} nodes has at least {self.nodes - 1} links, "
                f"not {self.links}. Raise "
                f"{'max_links' if self.fugacity else 'the number of links'}, or allow graphs that "
                "are not connected."
            )
        _ = self.log_weights  # computing the table refuses degrees that cannot add up
        object.__setattr__(self, "link_log_weight", self.link_table)

    def __repr__(self) -> str:
        parts = self.given.in_words() if self.given else [side.weights.name for side in self.sides]
        parts += [name for name, used in self.settings.items() if used is True]
        if self.link_table is not None:
            parts.append("link weights")
        _, coefficients, fugacity = self.traced or Traced((), (None,) * len(self.terms), None)
        for term, traced in zip(self.terms, coefficients, strict=True):
            coefficient = f"{term.coefficient:g}" if traced is None else "traced"
            # After a second colon, a full name spells out the attributes of all nodes.
            shown = term.label if term.label and term.label.count(":") < 2 else term.name
            parts.append(f"{coefficient} * {shown}")
        links = f"{self.links} links"
        if self.fugacity:
            value = f"{self.fugacity.value:g}" if fugacity is None else "traced"
            links = f"fugacity {value}, up to {links}"
        nodes = " + ".join(map(str, self.boxes)) if self.rows else self.nodes
        return f"{KINDS[self.kind]}({', '.join([f'{nodes} nodes', links, *parts])})"

    def _check_degrees(self, allowed: np.ndarray, boxes: int) -> None:
        """Raise an `InputError` unless `boxes` of the allowed degrees can hold all link ends."""
        if not len(allowed) or not (self.fugacity or can_sum(allowed, boxes, self.balls)):
            shown = ", ".join(map(str, allowed[:6])) + (", ..." if len(allowed) > 6 else "")
            raise InputError(
                f"No graph of {counted(self.nodes, 'node')} and {counted(self.links, 'link')} has "
                f"only the allowed degrees ({shown or 'none at this size'}), because the degrees "
                f"of {counted(boxes, 'node')} must add up to {self.balls}. Change the size, or "
                "give more degrees a positive weight."
            )
        if allowed[0] * boxes > self.balls:
            raise InputError(
                f"No degree under {allowed[0]} is allowed, so every graph has more than "
                f"{counted(self.links, 'link')}. Raise max_links, or allow smaller degrees."
            )

    @property
    def settings(self) -> dict[str, int | str]:
        """The options that a result stores, with which `registry.build` rebuilds the ensemble."""
        kept = {"degrees_of": self.given.digest} if self.given else {}
        return {name: getattr(self, name) for name in self.options} | kept

    @property
    def tree(self) -> bool:
        return self.wiring in (Wiring.TREE, Wiring.CAUSAL)

    @property
    def causal(self) -> bool:
        return self.wiring is Wiring.CAUSAL

    @property
    def preference(self) -> float | None:
        """The b of causal trees that grow by attachment at the rate 1 + b (n - 1), or else None."""
        return traits_of(self.sides[0].weights).preference if self.causal else None

    @property
    def directed(self) -> bool:
        return self.wiring is Wiring.DIRECTED

    @property
    def rows(self) -> int:
        """The number of row nodes of a bipartite graph, and 0 for any other graph."""
        return self.boxes[0] if self.wiring is Wiring.TWO_MODE else 0

    @property
    def pairs(self) -> int:
        """The number of places for a link in a simple graph."""
        if self.rows:
            return self.rows * (self.nodes - self.rows)
        return self.nodes * (self.nodes - 1) // (1 if self.directed else 2)

    @property
    def boxes(self) -> tuple[int, ...]:
        """The number of boxes of each side."""
        return tuple(side.boxes for side in self.sides)

    @property
    def balls(self) -> int:
        """The number of link ends on each side."""
        return 2 * self.links // len(self.sides)

    @cached_property
    def log_weights(self) -> Float[np.ndarray, "sides degrees"]:
        """The table of log w_n for each side, with -inf for forbidden degrees.

        A degree is also forbidden if it would leave too few link ends for the other nodes.
        """
        largest = self.nodes - 1 if self.tree or self.simple else self.balls
        checks.fits_in_memory("The table of weights", 64 * largest, "Ask for a smaller graph.")
        degrees = np.arange(largest + 1)
        table = np.stack([side.weights.log(degrees, trees=self.tree) for side in self.sides])
        if self.connected and not self.directed:
            table[:, 0] = -np.inf
        for row, side in zip(table, self.sides, strict=True):
            row[(side.largest or largest) + 1 :] = -np.inf
            allowed = np.flatnonzero(row > -np.inf)
            self._check_degrees(allowed, side.boxes)
            row[self.balls - (side.boxes - 1) * allowed[0] + 1 :] = -np.inf
        table.flags.writeable = False
        return table

    @cached_property
    def link_table(self) -> Float32[np.ndarray, "degrees degrees"] | None:
        """The log weight of a link by the degrees of its ends, or None without link weights."""
        given, allowed = self.link_log_weight, self.log_weights[0] > -np.inf
        return None if given is None else tabulate(given, allowed[: self.link_table_rows])

    @property
    def exact(self) -> bool:
        """Whether these are trees or multigraphs with node weights alone, which can be solved."""
        return self.is_unconstrained and not self.given

    @property
    def is_unconstrained(self) -> bool:
        """Whether every way to join the link ends of given degrees is equally likely."""
        return not (self.simple or self.components or self.fugacity or self.has_extra_weights)

    @property
    def is_erdos_renyi(self) -> bool:
        """Whether the ensemble is G(N, L) or G(N, p), or a directed or bipartite form of them."""
        is_plain = self.simple and not (self.components or self.given) and self.link_table is None
        on_links_alone = all(term.label == "links" for term in self.terms)
        return is_plain and on_links_alone and self.has_uniform_weights

    @property
    def has_uniform_weights(self) -> bool:
        """Whether the node weights favour no labelled graph over another."""
        return all(side.weights.name == "uniform" for side in self.sides)

    @property
    def has_extra_weights(self) -> bool:
        """Whether a graph's weight has terms or link weights among its factors."""
        return bool(self.terms) or self.link_table is not None

    @property
    def typical_links(self) -> int:
        """The number of links, or a typical value if it fluctuates."""
        return self.fugacity.typical if self.fugacity else self.links

    @property
    def components(self) -> int:
        """The number of components that every move must be tested to keep, or 0 for no test.

        A forest has N - L components, for N nodes and L links. The moves of trees need no test.
        """
        if self.acyclic:
            return self.nodes - self.links
        return int(self.connected and not self.tree)

    @property
    def allowed(self) -> list[np.ndarray]:
        """The allowed degrees of each side, in increasing order."""
        return [np.flatnonzero(row > -np.inf) for row in self.log_weights]

    @property
    def has_gaps(self) -> bool:
        """Whether some forbidden degree lies between two allowed ones."""
        return any(side[-1] - side[0] >= len(side) for side in self.allowed)

    @property
    def movable_ends(self) -> list[int]:
        """The number of link ends of each side that are free to move.

        It is the smaller of two numbers: the ends that the nodes hold beyond the least allowed
        degree, and the ends that they could still take before all have the largest. With a fugacity
        it is all the ends, unless the side allows only one degree.
        """
        if self.fugacity:
            return [self.balls if len(side) > 1 else 0 for side in self.allowed]
        return [
            min(self.balls - boxes * int(side[0]), boxes * int(side[-1]) - self.balls)
            for side, boxes in zip(self.allowed, self.boxes, strict=True)
        ]

    @property
    def degrees_are_fixed(self) -> bool:
        """Whether each node has only one possible degree."""
        return bool(self.given) or max(self.movable_ends) == 0

    def log_arrangements(self, degrees: np.ndarray) -> np.ndarray:
        """Return log (n - 1)! for trees, and log n! for other graphs.

        A node of degree n in a labelled graph weighs w_n times this number of arrangements.
        """
        return gammaln(np.maximum(degrees if self.tree else degrees + 1, 1))

    def with_weights(self, weights: WeightsLike) -> "Spec":
        """Return a copy with other node weights. The ensemble must have only one side."""
        if self.given:
            raise InputError("Weights have no effect on given degrees. Choose another ensemble.")
        other = replace(self, sides=(self.sides[0]._replace(weights=as_weights(weights)),))
        # `any` passes over degree 0, which has no links to weigh.
        if self.link_table is not None and np.setdiff1d(other.allowed[0], self.allowed[0]).any():
            raise InputError(
                "The ensemble has link weights only for the degrees that its node weights allow, "
                "and others are needed here. Build it with no node weights."
            )
        return other

    def with_capacity(self, links: int) -> "Spec":
        """Return a copy with the capacity for `links` links, if the ensemble has a fugacity."""
        if links == self.links or self.fugacity is None:
            return self
        fugacity = self.fugacity._replace(
            typical=min(self.fugacity.typical, links), is_cut=links + 1 <= self.fugacity.limit
        )
        return replace(self, links=links, fugacity=fugacity)

    def graphs(self, edges: Data, degrees: Data) -> Graphs:
        """Wrap arrays that are known to hold graphs of this ensemble, without checking them."""
        return Graphs(
            cast(Array, edges), cast(Array, degrees), self.tree, self.directed, bool(self.fugacity)
        )

    def from_edges(self, edges: HostEdges) -> Graphs:
        """Build graphs of this kind from NumPy edges. An absent link has `nodes` at both ends."""
        present = edges[..., 0] < self.nodes if self.fugacity else None
        return Graphs.from_edges(edges, self.nodes, directed=self.directed, present=present)

    @property
    def template(self) -> Graphs:
        """One graph with shapes in place of arrays, on which functions can be traced."""
        shapes = ((self.links, 2), (self.nodes,))
        return self.graphs(*(cast(Array, jax.ShapeDtypeStruct(each, np.int32)) for each in shapes))

    def degrees_of(self, edges: HostEdges) -> list[np.ndarray]:
        """Return the degrees of each side of one graph."""
        ends = edges.T if self.directed else [edges.ravel()]
        sides = [np.bincount(side, minlength=self.nodes)[: self.nodes] for side in ends]
        return np.split(sides[0], [self.rows]) if self.rows else sides
