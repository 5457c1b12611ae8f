"""The ensemble of weighted labelled trees of Burda, Correia and Krzywicki (2001)."""

from jaxgraphs.base import checks
from jaxgraphs.ensembles.arguments import Terms, make_spec
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.link_weights import LinkLogWeight
from jaxgraphs.model.spec import Side, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class Trees(Ensemble):
    """The ensemble of labelled trees, in which a node of degree n weighs w_n (n - 1)!.

    A tree's weight is the product of its nodes' weights. With neither `weights` nor `couplings`,
    all trees are equally likely.

    Args:
        nodes: the number of nodes, at least 2.
        weights: the weights w_n, as a family from `jaxgraphs.weights`, a mapping from degree to
            weight, a sequence indexed by degree, or a function of the degree.
        couplings: in place of `weights`, the couplings p_n of Burda, Correia and Krzywicki (2001),
            where w_n = n p_n.
        link_log_weight: the logarithm of a further weight on each link between nodes of degrees m
            and n, as a symmetric function of m and n or a matrix indexed by degree.
        terms: a mapping from observables, by name or as JAX functions of one graph, to
            coefficients. Each adds coefficient * observable to the logarithm of a graph's weight.

    Example:
        >>> import jaxgraphs as jg
        >>> jg.Trees(100, jg.weights.growing_network(2.5))
        Trees(100 nodes, 99 links, growing:2.5)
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
        spec = make_spec(
            "trees",
            Wiring.TREE,
            nodes,
            nodes - 1,
            (Side(self.weights, nodes),),
            terms=terms,
            connected=True,
            link_log_weight=link_log_weight,
        )
        super().__init__(spec)
