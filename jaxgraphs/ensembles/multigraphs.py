"""The ensemble of multigraphs from the field theory of Burda, Correia and Krzywicki (2001)."""

from jaxgraphs.base import checks
from jaxgraphs.ensembles.arguments import Terms, make_spec
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.link_weights import LinkLogWeight
from jaxgraphs.model.spec import Side, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class Multigraphs(Ensemble):
    """The ensemble of graphs in which self-loops and double links are allowed.

    A state is an array that lists the node at each end of each link. In it, a node of degree n
    weighs w_n n!. Summing over the arrays that give the same graph yields the symmetry factors of
    Feynman diagrams.

    Args:
        nodes: the number of nodes.
        links: the number of links. Give either this or `fugacity`.
        weights: the weights w_n, as a family from `jaxgraphs.weights`, a mapping from degree to
            weight, a sequence indexed by degree, or a function of the degree. The default is w_n =
            1 / n!.
        couplings: in place of `weights`, the couplings p_n, which here equal w_n.
        link_log_weight: the logarithm of a further weight on each link between nodes of degrees m
            and n, as a symmetric function of m and n or a matrix indexed by degree.
        terms: a mapping from observables, by name or as JAX functions of one graph, to
            coefficients. Each adds coefficient * observable to the logarithm of a graph's weight.
        fugacity: the weight of each link, in an ensemble whose number of links fluctuates.
        max_links: with a fugacity, the largest number of links that a graph may have. By default it
            is chosen from the weights.

    Example:
        >>> import jaxgraphs as jg
        >>> jg.Multigraphs(100, 150, jg.weights.growing_network(3))
        Multigraphs(100 nodes, 150 links, growing:3)
    """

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
        nodes = checks.size("nodes", nodes)
        spec = make_spec(
            "multigraphs",
            Wiring.UNDIRECTED,
            nodes,
            links,
            (Side(self.weights, nodes),),
            terms=terms,
            link_log_weight=link_log_weight,
            fugacity=fugacity,
            max_links=max_links,
        )
        super().__init__(spec)
