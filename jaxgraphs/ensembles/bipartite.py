"""The ensemble of bipartite graphs, whose links each join a row node to a column node."""

import numpy as np

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.ensembles.arguments import Terms, make_spec
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Side, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class BipartiteGraphs(Ensemble):
    """The ensemble of simple bipartite (two-mode) graphs, or matrices of zeros and ones.

    The nodes are of two classes, or modes, called rows and columns, and each link joins a row to a
    column. With R rows, the rows are the nodes 0 to R - 1, and a sampled link has its row first.

    A graph's probability is proportional to the product over its nodes of w_n n!, where n is the
    node's degree and w_n are the weights of its mode. With the default weights, all graphs are
    equally likely. With a fugacity z, a graph of L links has the further weight `z**L`. Under the
    default weights, each row is then linked to each column with the probability z / (1 + z).
    `sample` draws those two ensembles exactly, and runs Metropolis otherwise.

    The ensemble has the attributes `shape`, `nodes` (rows and columns together), `links` (None if
    it fluctuates), `max_links`, `fugacity` (or None), `row_weights` and `column_weights` (as
    `Weights`), and `connected`.

    Args:
        shape: the numbers of rows and of columns.
        links: the number of links. Give either this or `fugacity`.
        row_weights: the weights w_n of the rows, as a family from `jaxgraphs.weights`, a mapping
            from degree to weight, a sequence indexed by degree, or a function of the degree.
        column_weights: those of the columns, in any of the same forms.
        connected: whether to allow only connected graphs.
        terms: a mapping from observables to coefficients. Each adds its coefficient times its
            observable to the logarithm of a graph's weight. See `SimpleGraphs`.
        fugacity: the weight z of each link, in an ensemble whose number of links fluctuates.
        max_links: with a fugacity, the largest number of links that a graph may have. By default it
            is chosen from the weights. See `SimpleGraphs`.

    Example:
        >>> import jaxgraphs as jg
        >>> jg.BipartiteGraphs((13, 17), 40)
        BipartiteGraphs(13 + 17 nodes, 40 links, uniform, uniform)
    """

    def __init__(
        self,
        shape: tuple[int, int],
        links: int | None = None,
        row_weights: WeightsLike = None,
        column_weights: WeightsLike = None,
        *,
        connected: bool = False,
        terms: Terms = None,
        fugacity: float | None = None,
        max_links: int | None = None,
    ) -> None:
        if not isinstance(shape, tuple | list | np.ndarray) or np.asarray(shape, object).shape != (
            2,
        ):
            raise InputError(
                f"shape must be the numbers of rows and columns, such as (13, 17), not {shape!r}."
            )
        self.shape = rows, columns = checks.size("rows", shape[0]), checks.size("columns", shape[1])
        self.row_weights, self.column_weights = as_weights(row_weights), as_weights(column_weights)
        self.connected = bool(connected)
        nodes = checks.size("nodes", rows + columns)
        if links is not None and checks.size("links", links) > rows * columns:
            raise InputError(
                f"A bipartite graph of shape ({rows}, {columns}) has at most "
                f"{counted(rows * columns, 'link')}, not {links}. Ask for fewer links or more "
                "nodes."
            )
        spec = make_spec(
            "bipartite",
            Wiring.TWO_MODE,
            nodes,
            links,
            (Side(self.row_weights, rows, columns), Side(self.column_weights, columns, rows)),
            terms=terms,
            simple=True,
            connected=self.connected,
            options=("rows", "connected"),
            fugacity=fugacity,
            max_links=max_links,
        )
        super().__init__(spec)
