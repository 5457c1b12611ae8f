"""Graphs with no self-loop or double link."""

from jaxgraphs.base import checks
from jaxgraphs.ensembles.arguments import Size, Terms, with_terms
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.link_weights import LinkLogWeight
from jaxgraphs.model.spec import Side, Spec, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class SimpleGraphs(Ensemble):
    """Labelled graphs with no self-loop or double link. A node of degree n weighs w_n n!.

    With `connected`, only connected graphs, which have links - nodes + 1 independent cycles.
    `terms` maps observables, by name or as functions of one graph, to coefficients: the logarithm
    of a graph's weight gains their products.
    With a `fugacity` in place of `links`, each link has that weight and their number fluctuates,
    up to `max_links`, which is chosen by default.
    """

    _fluctuates = True
    _options = ("connected",)

    def __init__(
        self,
        nodes: int,
        links: int | None = None,
        weights: WeightsLike = None,
        connected: bool = False,
        *,
        couplings: WeightsLike = None,
        link_log_weight: LinkLogWeight | None = None,
        terms: Terms = None,
        fugacity: float | None = None,
        max_links: int | None = None,
    ) -> None:
        self.weights, self.connected = as_weights(weights, couplings), bool(connected)
        nodes, size = checks.size("nodes", nodes), Size(links, fugacity, max_links, self.connected)
        sides = (Side(self.weights, nodes),)
        links, per_link = size.of(nodes, sides, True, terms, link_log_weight is not None)
        spec = Spec(
            "simple",
            Wiring.UNDIRECTED,
            nodes,
            links,
            sides,
            simple=True,
            connected=self.connected,
            options=self._options,
            link_log_weight=link_log_weight,
            fugacity=per_link,
        )
        super().__init__(with_terms(spec, terms))
