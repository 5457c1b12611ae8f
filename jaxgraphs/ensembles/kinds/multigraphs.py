"""The paper's graphs, as a field theory gives them."""

from jaxgraphs.base import checks
from jaxgraphs.ensembles.ensemble import Ensemble
from jaxgraphs.ensembles.link_weights import LinkLogWeight
from jaxgraphs.ensembles.spec import Side, Spec, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class Multigraphs(Ensemble):
    """Graphs with self-loops and double links, with the symmetry factors of Feynman diagrams.

    The state is the register of link ends, in which a node of degree n weighs w_n n!.
    """

    def __init__(
        self,
        nodes: int,
        links: int,
        weights: WeightsLike = None,
        *,
        couplings: WeightsLike = None,
        link_log_weight: LinkLogWeight | None = None,
    ) -> None:
        self.weights = as_weights(weights, couplings)
        nodes, links = checks.size("nodes", nodes), checks.size("links", links)
        sides = (Side(self.weights, nodes),)
        super().__init__(
            Spec(
                "multigraphs",
                Wiring.UNDIRECTED,
                nodes,
                links,
                sides,
                link_log_weight=link_log_weight,
            )
        )
