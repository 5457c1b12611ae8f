"""Graphs with two kinds of node."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.ensembles.arguments import Terms, with_terms
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Side, Spec, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class BipartiteGraphs(Ensemble):
    """Simple two-mode graphs, or tables of zeros and ones. A node of degree n weighs w_n n!.

    `shape` is the numbers of rows and of columns. The rows are the first nodes, and a sampled link
    has its row first. With `connected`, only connected graphs.
    `terms` maps observables, by name or as functions of one graph, to coefficients: the logarithm
    of a graph's weight gains their products.
    """

    _options = ("rows", "connected")
    _second_side = "column_weights"

    def __init__(
        self,
        shape: tuple[int, int],
        links: int,
        row_weights: WeightsLike = None,
        column_weights: WeightsLike = None,
        *,
        connected: bool = False,
        terms: Terms = None,
    ) -> None:
        if not isinstance(shape, tuple | list | np.ndarray) or np.shape(shape) != (2,):
            raise InputError(
                f"shape must be the numbers of rows and columns, such as (13, 17), not {shape!r}."
            )
        self.shape = rows, columns = checks.size("rows", shape[0]), checks.size("columns", shape[1])
        self.row_weights, self.column_weights = as_weights(row_weights), as_weights(column_weights)
        self.connected = bool(connected)
        nodes, links = checks.size("nodes", rows + columns), checks.size("links", links)
        if links > rows * columns:
            raise InputError(
                f"{rows} rows and {columns} columns have at most {rows * columns} links, not "
                f"{links}. Ask for fewer links or more nodes."
            )
        sides = (Side(self.row_weights, rows, columns), Side(self.column_weights, columns, rows))
        spec = Spec(
            "bipartite",
            Wiring.TWO_MODE,
            nodes,
            links,
            sides,
            simple=True,
            connected=self.connected,
            options=self._options,
        )
        super().__init__(with_terms(spec, terms))

    @classmethod
    def _build(
        cls, nodes: int, links: int | None, sides: Sequence[WeightsLike], **options: Any
    ) -> Self:
        rows = options.pop("rows")
        return cls((rows, nodes - rows), links or 0, *sides, **options)
