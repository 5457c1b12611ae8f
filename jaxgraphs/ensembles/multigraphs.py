"""The paper's graphs, as a field theory gives them."""

from jaxgraphs.base import checks
from jaxgraphs.ensembles.arguments import Size, Terms, with_terms
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.link_weights import LinkLogWeight
from jaxgraphs.model.spec import Side, Spec, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class Multigraphs(Ensemble):
    """Graphs with self-loops and double links, with the symmetry factors of Feynman diagrams.

    The state is the register of link ends, in which a node of degree n weighs w_n n!.
    `terms` maps observables, by name or as functions of one graph, to coefficients: the logarithm
    of a graph's weight gains their products.
    With a `fugacity` in place of `links`, each link has that weight and their number fluctuates,
    up to `max_links`, which is chosen by default.
    """

    _fluctuates = True

    def __init__(
        self,
        nodes: int,
        links: int | None = None,
        weights: WeightsLike = None,
        *,
        couplings: WeightsLike = None,
        link_log_weight: LinkLogWeight | None = None,
        terms: Terms = None,
        fugacity: float | None = None,
        max_links: int | None = None,
    ) -> None:
        self.weights = as_weights(weights, couplings)
        nodes, size = checks.size("nodes", nodes), Size(links, fugacity, max_links)
        sides = (Side(self.weights, nodes),)
        links, per_link = size.of(nodes, sides, False, terms, link_log_weight is not None)
        spec = Spec(
            "multigraphs",
            Wiring.UNDIRECTED,
            nodes,
            links,
            sides,
            link_log_weight=link_log_weight,
            fugacity=per_link,
        )
        super().__init__(with_terms(spec, terms))
