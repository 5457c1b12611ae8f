"""Graphs whose links have directions."""

from collections.abc import Sequence
from typing import Any, Self

from jaxgraphs.base import checks
from jaxgraphs.ensembles.ensemble import Ensemble
from jaxgraphs.ensembles.spec import Side, Spec, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class DirectedGraphs(Ensemble):
    """Directed graphs. A node of in-degree a and out-degree b weighs w_in(a) a! w_out(b) b!.

    With `simple` there are no self-loops or double links; a link and its reverse may coexist.
    """

    _options = ("simple",)
    _second_side = "in_weights"

    def __init__(
        self,
        nodes: int,
        links: int,
        in_weights: WeightsLike = None,
        out_weights: WeightsLike = None,
        *,
        simple: bool = False,
    ) -> None:
        self.in_weights, self.out_weights = as_weights(in_weights), as_weights(out_weights)
        self.simple = bool(simple)
        nodes, links = checks.size("nodes", nodes), checks.size("links", links)
        sides = (Side(self.out_weights, nodes), Side(self.in_weights, nodes))
        super().__init__(
            Spec(
                "directed",
                Wiring.DIRECTED,
                nodes,
                links,
                sides,
                simple=self.simple,
                options=self._options,
            )
        )

    @classmethod
    def _build(cls, nodes: int, links: int, sides: Sequence[WeightsLike], **options: Any) -> Self:
        return cls(nodes, links, in_weights=sides[1], out_weights=sides[0], **options)
