"""The paper's trees."""

from collections.abc import Sequence
from typing import Any, Self

from jaxgraphs.base import checks
from jaxgraphs.ensembles.arguments import Terms, with_terms
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.link_weights import LinkLogWeight
from jaxgraphs.model.spec import Side, Spec, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class Trees(Ensemble):
    """Labelled trees. A node of degree n weighs w_n (n - 1)!, where w_n = n p_n.

    Give `weights` w_n or the paper's `couplings` p_n; with neither, all trees are equally likely.
    `link_log_weight(m, n)`, a symmetric function or a matrix indexed by degree, is the logarithm
    of a further weight on each link between nodes of degrees m and n.
    `terms` maps observables, by name or as functions of one graph, to coefficients: the logarithm
    of a graph's weight gains their products.
    """

    def __init__(
        self,
        nodes: int,
        weights: WeightsLike = None,
        *,
        couplings: WeightsLike = None,
        link_log_weight: LinkLogWeight | None = None,
        terms: Terms = None,
    ) -> None:
        self.weights = as_weights(weights, couplings)
        nodes = checks.size("nodes", nodes, least=2)
        sides = (Side(self.weights, nodes),)
        spec = Spec(
            "trees",
            Wiring.TREE,
            nodes,
            nodes - 1,
            sides,
            connected=True,
            link_log_weight=link_log_weight,
        )
        super().__init__(with_terms(spec, terms))

    @classmethod
    def _build(
        cls, nodes: int, links: int | None, sides: Sequence[WeightsLike], **options: Any
    ) -> Self:
        return cls(nodes, *sides, **options)
