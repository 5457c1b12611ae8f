"""Graphs with no self-loop or double link."""

from jaxgraphs.base import checks
from jaxgraphs.ensembles.ensemble import Ensemble
from jaxgraphs.ensembles.link_weights import LinkLogWeight
from jaxgraphs.ensembles.spec import Side, Spec, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class SimpleGraphs(Ensemble):
    """Labelled graphs with no self-loop or double link. A node of degree n weighs w_n n!.

    With `connected`, only connected graphs, which have links - nodes + 1 independent cycles.
    """

    _options = ("connected",)

    def __init__(
        self,
        nodes: int,
        links: int,
        weights: WeightsLike = None,
        connected: bool = False,
        *,
        couplings: WeightsLike = None,
        link_log_weight: LinkLogWeight | None = None,
    ) -> None:
        self.weights, self.connected = as_weights(weights, couplings), bool(connected)
        nodes, links = checks.size("nodes", nodes), checks.size("links", links)
        sides = (Side(self.weights, nodes),)
        super().__init__(
            Spec(
                "simple",
                Wiring.UNDIRECTED,
                nodes,
                links,
                sides,
                simple=True,
                connected=self.connected,
                options=self._options,
                link_log_weight=link_log_weight,
            )
        )
