"""Ensembles: which graphs exist, and the weight of each."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import gammaln

from jaxgraphs import checks
from jaxgraphs.graphs import Graphs, all_connected, pair_codes
from jaxgraphs.weights import Weights, as_weights

_MAX_LINK_TABLE = 8192


class Ensemble:
    """What the samplers need to know of an ensemble.

    Link ends are balls and nodes are boxes. A directed graph has two `_sides` of boxes, for
    tails and for heads; a bipartite one has rows and columns; every other graph has one.
    """

    _kind = ""
    _tree = False
    _directed = False
    _simple = False
    _connected = False
    _acyclic = False  # a forest, whatever the directions
    _rows = 0  # of a bipartite graph

    def __init__(
        self, nodes: int, links: int, sides: tuple[Weights, ...], link_log_weight: Any = None
    ) -> None:
        self.nodes = checks.size("nodes", nodes)
        self.links = checks.size("links", links)
        self._sides = sides
        self._balls = 2 * self.links // len(sides)
        modes = (self._rows, self.nodes - self._rows)
        self._boxes = modes if self._rows else (self.nodes,) * len(sides)
        self._check_size()
        largest = self.nodes - 1 if self._tree or self._simple else self._balls
        checks.fits_in_memory("The table of weights", 64 * largest, "Ask for a smaller graph.")
        degrees = np.arange(largest + 1)
        self._log_weights = np.stack([side.log(degrees, trees=self._tree) for side in sides])
        if self._connected and not self._directed:
            self._log_weights[:, 0] = -np.inf
        if self._rows:
            self._log_weights[degrees > np.array(modes)[::-1, None]] = -np.inf
        for row, boxes in zip(self._log_weights, self._boxes, strict=True):
            self._keep_reachable(row, boxes)
        self._link_table = None if link_log_weight is None else self._tabulate(link_log_weight)

    def __repr__(self) -> str:
        names = ", ".join(side.name for side in self._sides)
        options = "".join(f", {name}" for name, used in self._options().items() if used is True)
        if self._link_table is not None:
            options += ", link weights"
        nodes = " + ".join(map(str, self._boxes)) if self._rows else self.nodes
        return f"{type(self).__name__}({nodes} nodes, {self.links} links, {names}{options})"

    def _options(self) -> dict[str, Any]:
        """The keywords of `build` that rebuild this ensemble."""
        return {}

    def _variant(self, sides: list[Any] | None = None, **rules: bool) -> "Ensemble":
        """With other weights, or with `_connected` or `_acyclic` set.

        A stored result does not record these rules, so they serve jobs that store none.
        """
        other = copy.copy(self)
        vars(other).update(rules)
        weights = self._sides if sides is None else tuple(map(as_weights, sides))
        Ensemble.__init__(other, self.nodes, self.links, weights, self._link_table)
        return other

    def _check_size(self) -> None:
        if self._rows and self.links > (cells := self._boxes[0] * self._boxes[1]):
            raise ValueError(
                f"{self._rows} rows and {self._boxes[1]} columns have at most {cells} links, not "
                f"{self.links}. Ask for fewer links or more nodes."
            )
        pairs = self.nodes * (self.nodes - 1) // (1 if self._directed else 2)
        if self._simple and self.links > pairs:
            raise ValueError(
                f"A simple graph of {self.nodes} nodes has at most {pairs} links, not "
                f"{self.links}. Ask for fewer links or more nodes, or allow double links."
            )
        if self._connected and self.links < self.nodes - 1:
            raise ValueError(
                f"A connected graph of {self.nodes} nodes has at least {self.nodes - 1} links, "
                f"not {self.links}. Ask for more links."
            )

    def _keep_reachable(self, log_weights: np.ndarray, boxes: int) -> None:
        """Refuse impossible sizes, and forbid degrees so large that the others cannot fit."""
        allowed = np.flatnonzero(log_weights > -np.inf)
        if not len(allowed) or not can_sum(allowed, boxes, self._balls):
            shown = ", ".join(map(str, allowed[:6])) + (", ..." if len(allowed) > 6 else "")
            raise ValueError(
                f"No graph of {self.nodes} nodes and {self.links} links has only the allowed "
                f"degrees ({shown or 'none'}): {boxes} of them must add up to {self._balls}. "
                "Change the size, or give more degrees a positive weight."
            )
        log_weights[self._balls - (boxes - 1) * allowed[0] + 1 :] = -np.inf

    def _tabulate(self, link_log_weight: Callable[[Any, Any], Any] | Any) -> np.ndarray:
        allowed = self._log_weights[0] > -np.inf
        allowed[0] = False
        count = np.flatnonzero(allowed)[-1] + 1
        if count > _MAX_LINK_TABLE + 1:
            raise ValueError(
                f"Link weights are tabulated for degrees up to {_MAX_LINK_TABLE}, and this "
                f"ensemble allows {count - 1}. Cut the node weights off with weights.table."
            )
        if callable(link_log_weight):
            first, second = np.maximum(np.indices((count, count)), 1)
            with np.errstate(all="ignore"):
                try:
                    values = np.broadcast_to(link_log_weight(first, second), first.shape)
                except (TypeError, ValueError):  # written for one pair at a time
                    values = np.vectorize(link_log_weight, otypes=[float])(first, second)
        else:
            values = np.asarray(link_log_weight)
            if values.ndim != 2 or min(values.shape) < count or values.dtype.kind not in "fiu":
                raise ValueError(
                    "link_log_weight must be a function of two degrees, or a matrix indexed by "
                    f"degree from 0, of at least {count} by {count} numbers."
                )
        values = np.where(np.outer(allowed[:count], allowed[:count]), values[:count, :count], 0.0)
        if not np.isfinite(values).all():
            raise ValueError(
                "link_log_weight must be finite: forbidden links can trap a chain. Use a large "
                "negative value instead."
            )
        if not np.allclose(values, values.T, rtol=1e-5, atol=1e-5):
            raise ValueError("link_log_weight must be symmetric, since links have no direction.")
        return ((values + values.T) / 2).astype(np.float32)

    @property
    def _exact(self) -> bool:
        """Whether the degrees follow the balls-in-boxes law, so that exact draws exist."""
        return not (self._simple or self._components) and self._link_table is None

    @property
    def _components(self) -> int:
        """How many each graph must have, where moves must be tested for that; or else 0."""
        if self._acyclic:
            return self.nodes - self.links
        return int(self._connected and not self._tree)

    @property
    def _allowed(self) -> list[np.ndarray]:
        return [np.flatnonzero(row > -np.inf) for row in self._log_weights]

    @property
    def _has_gaps(self) -> bool:
        return any(side[-1] - side[0] >= len(side) for side in self._allowed)

    def _log_arrangements(self, degrees: np.ndarray) -> np.ndarray:
        """A node of a labelled graph weighs w_n times this: (n - 1)! on trees, n! elsewhere."""
        return gammaln(np.maximum(degrees + 1 - self._tree, 1))

    def _check_shape(self, graphs: Graphs) -> None:
        found = (graphs.nodes, graphs.links, graphs.directed)
        if found != (self.nodes, self.links, self._directed):
            raise ValueError(
                f"The graphs have {graphs.nodes} nodes and {graphs.links} "
                f"{'directed' if graphs.directed else 'undirected'} links, and do not belong to "
                f"{self!r}. Build the ensemble with their size and direction."
            )

    def _check_members(self, graphs: Graphs) -> None:
        """Refuse a batch that holds a graph of zero weight."""
        self._check_shape(graphs)
        if checks.is_traced(graphs):
            return
        edges = np.asarray(graphs.edges)
        if self._connected and not graphs.tree and not all_connected(edges, self.nodes):
            what = "a tree" if self._tree else "connected"
            raise ValueError(f"A start graph is not {what}. Start from graphs of {self!r}.")
        if self._rows and ((edges < self._rows).sum(axis=-1) != 1).any():
            raise ValueError(
                f"A start graph links two rows or two columns: the rows are the nodes below "
                f"{self._rows}. To number a network so, read it with bipartite=True."
            )
        if self._simple:
            codes = np.sort(pair_codes(edges, self.nodes, self._directed))
            if (edges[..., 0] == edges[..., 1]).any() or (np.diff(codes) == 0).any():
                raise ValueError(
                    "A start graph has a self-loop or a double link. Remove it, or use an "
                    "ensemble that allows them."
                )
        sides = [np.asarray(graphs.degrees)]
        if self._directed:
            tails = np.stack([np.bincount(row, minlength=self.nodes) for row in edges[..., 0]])
            sides = [tails, sides[0] - tails]
        elif self._rows:
            sides = np.split(sides[0], [self._rows], axis=1)
        for degrees, log_weights in zip(sides, self._log_weights, strict=True):
            if (forbidden := (log_weights == -np.inf)[degrees]).any():
                raise ValueError(
                    f"A start graph has a node of degree {degrees[forbidden][0]}, whose weight is "
                    "zero. Start from graphs of the allowed degrees, such as the default start."
                )


def can_sum(allowed: np.ndarray, count: int, total: int) -> bool:
    """Whether `count` of the `allowed` numbers, repeats included, can add up to `total`."""
    steps, spare = allowed - allowed[0], total - count * int(allowed[0])
    if spare <= 0:
        return spare == 0
    steps = steps[steps <= spare]
    unit = int(np.gcd.reduce(steps))
    if spare > count * int(steps[-1]) or spare % unit:
        return False
    steps, spare = steps // unit, spare // unit
    unbroken = int((steps == np.arange(len(steps))).sum()) - 1
    if spare <= count * unbroken:
        return True
    length = 2 << spare.bit_length()

    def add(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        product = np.fft.rfft(first, length) * np.fft.rfft(second, length)
        return np.fft.irfft(product, length)[: spare + 1] > 0.5

    one = sums = np.bincount(steps, minlength=spare + 1) > 0
    for digit in bin(count)[3:]:
        if sums[spare]:  # further terms can be zero
            break
        sums = add(add(sums, sums), one) if digit == "1" else add(sums, sums)
    return bool(sums[spare])


class Trees(Ensemble):
    """Labelled trees. A node of degree n weighs w_n (n - 1)!, where w_n = n p_n.

    Give `weights` w_n or the paper's `couplings` p_n; with neither, all trees are equally likely.
    `link_log_weight(m, n)`, a symmetric function or a matrix indexed by degree, is the logarithm
    of a further weight on each link between nodes of degrees m and n.
    """

    _kind = "trees"
    _tree = _connected = True

    def __init__(
        self, nodes: int, weights: Any = None, *, couplings: Any = None, link_log_weight: Any = None
    ) -> None:
        self.weights = as_weights(weights, couplings)
        nodes = checks.size("nodes", nodes, least=2)
        super().__init__(nodes, nodes - 1, (self.weights,), link_log_weight)


class Multigraphs(Ensemble):
    """Graphs with self-loops and double links, with the symmetry factors of Feynman diagrams.

    The state is the register of link ends, in which a node of degree n weighs w_n n!.
    """

    _kind = "multigraphs"

    def __init__(
        self,
        nodes: int,
        links: int,
        weights: Any = None,
        *,
        couplings: Any = None,
        link_log_weight: Any = None,
    ) -> None:
        self.weights = as_weights(weights, couplings)
        super().__init__(nodes, links, (self.weights,), link_log_weight)


class SimpleGraphs(Ensemble):
    """Labelled graphs with no self-loop or double link. A node of degree n weighs w_n n!.

    With `connected`, only connected graphs, which have links - nodes + 1 independent cycles.
    """

    _kind = "simple"
    _simple = True

    def __init__(
        self,
        nodes: int,
        links: int,
        weights: Any = None,
        connected: bool = False,
        *,
        couplings: Any = None,
        link_log_weight: Any = None,
    ) -> None:
        self.weights = as_weights(weights, couplings)
        self.connected = self._connected = bool(connected)
        super().__init__(nodes, links, (self.weights,), link_log_weight)

    def _options(self) -> dict[str, bool]:
        return {"connected": self.connected}


class DirectedGraphs(Ensemble):
    """Directed graphs. A node of in-degree a and out-degree b weighs w_in(a) a! w_out(b) b!.

    With `simple` there are no self-loops or double links; a link and its reverse may coexist.
    """

    _kind = "directed"
    _directed = True

    def __init__(
        self,
        nodes: int,
        links: int,
        in_weights: Any = None,
        out_weights: Any = None,
        *,
        simple: bool = False,
    ) -> None:
        self.in_weights, self.out_weights = as_weights(in_weights), as_weights(out_weights)
        self.simple = self._simple = bool(simple)
        super().__init__(nodes, links, (self.out_weights, self.in_weights))

    def _options(self) -> dict[str, bool]:
        return {"simple": self.simple}


class BipartiteGraphs(Ensemble):
    """Simple two-mode graphs, or tables of zeros and ones. A node of degree n weighs w_n n!.

    `shape` is the numbers of rows and of columns. The rows are the first nodes, and a sampled link
    has its row first. With `connected`, only connected graphs.
    """

    _kind = "bipartite"
    _simple = True

    def __init__(
        self,
        shape: tuple[int, int],
        links: int,
        row_weights: Any = None,
        column_weights: Any = None,
        *,
        connected: bool = False,
    ) -> None:
        if not isinstance(shape, tuple | list | np.ndarray) or np.shape(shape) != (2,):
            raise ValueError(
                f"shape must be the numbers of rows and columns, such as (13, 17), not {shape!r}."
            )
        self.shape = checks.size("rows", shape[0]), checks.size("columns", shape[1])
        self.row_weights, self.column_weights = as_weights(row_weights), as_weights(column_weights)
        self.connected = self._connected = bool(connected)
        self._rows = self.shape[0]
        super().__init__(sum(self.shape), links, (self.row_weights, self.column_weights))

    def _options(self) -> dict[str, Any]:
        return {"rows": self._rows, "connected": self.connected}


ENSEMBLES: dict[str, Any] = {
    kind._kind: kind for kind in (Trees, Multigraphs, SimpleGraphs, DirectedGraphs)
}


def check_ensemble(ensemble: Any) -> Ensemble:
    if not isinstance(ensemble, Ensemble):
        raise ValueError(
            f"Expected an ensemble such as jaxgraphs.Trees(1024), not {type(ensemble).__name__}."
        )
    return ensemble


def build(kind: str, nodes: int, links: int, sides: list[Any], **options: Any) -> Ensemble:
    """An ensemble by name. `sides` holds its weights; out-weights first for a directed one."""
    if kind == BipartiteGraphs._kind:
        rows = options.pop("rows")
        return BipartiteGraphs((rows, nodes - rows), links, *sides, **options)
    sizes = (nodes,) if kind == "trees" else (nodes, links)
    return ENSEMBLES[kind](*sizes, *sides[::-1], **options)
