"""Graphs whose links have directions."""

from collections.abc import Sequence
from typing import Any, Self

from jaxgraphs.base import checks
from jaxgraphs.ensembles.arguments import Size, Terms, with_terms
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Side, Spec, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class DirectedGraphs(Ensemble):
    """Directed graphs. A node of in-degree a and out-degree b weighs w_in(a) a! w_out(b) b!.

    With `simple` there are no self-loops or double links; a link and its reverse may coexist.
    `terms` maps observables, by name or as functions of one graph, to coefficients: the logarithm
    of a graph's weight gains their products.
    With a `fugacity` in place of `links`, each link has that weight and their number fluctuates,
    up to `max_links`, which is chosen by default.
    """

    _fluctuates = True
    _options = ("simple",)
    _second_side = "in_weights"

    def __init__(
        self,
        nodes: int,
        links: int | None = None,
        in_weights: WeightsLike = None,
        out_weights: WeightsLike = None,
        *,
        simple: bool = False,
        terms: Terms = None,
        fugacity: float | None = None,
        max_links: int | None = None,
    ) -> None:
        self.in_weights, self.out_weights = as_weights(in_weights), as_weights(out_weights)
        self.simple = bool(simple)
        nodes, size = checks.size("nodes", nodes), Size(links, fugacity, max_links)
        sides = (Side(self.out_weights, nodes), Side(self.in_weights, nodes))
        links, per_link = size.of(nodes, sides, self.simple, terms, False)
        spec = Spec(
            "directed",
            Wiring.DIRECTED,
            nodes,
            links,
            sides,
            simple=self.simple,
            options=self._options,
            fugacity=per_link,
        )
        super().__init__(with_terms(spec, terms))

    @classmethod
    def _build(
        cls, nodes: int, links: int | None, sides: Sequence[WeightsLike], **options: Any
    ) -> Self:
        return cls(nodes, links, in_weights=sides[1], out_weights=sides[0], **options)
