"""The ensemble of multigraphs from the field theory of Burda, Correia and Krzywicki (2001)."""

from jaxgraphs.base import checks
from jaxgraphs.ensembles.arguments import Terms, make_spec
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.link_weights import LinkLogWeight
from jaxgraphs.model.spec import Side, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class Multigraphs(Ensemble):
    """The ensemble of graphs in which self-loops and double links are allowed.

    A state is an array that lists the node at each of the 2L link ends. Its probability is
    proportional to the product over the nodes of::

        w_n n!

    Here n is the node's degree, to which a self-loop adds 2. A degree sequence then has the weight
    `prod w_n`, and given the degrees, the links are those of the configuration model. Summing over
    the arrays that give the same graph yields the symmetry factors of Feynman diagrams (Burda,
    Correia and Krzywicki, 2001).

    **A fluctuating number of links.** With a fugacity z, which is kappa times lambda in that paper,
    an array has the further weight `z**L / (2**L L!)`. Under the default weights, L is then Poisson
    with the mean `z N**2 / 2`. `SimpleGraphs` explains how such graphs are stored, and how
    `max_links` is chosen.

    If w_n falls more slowly than 1 / sqrt(n!), as every power law does, the sum over L is infinite.
    The ensemble is then refused unless you set `max_links`, and a run warns that its results depend
    on that limit.

    The ensemble has the attributes `nodes`, `links` (None if it fluctuates), `max_links`,
    `fugacity` (or None) and `weights` (as `Weights`).

    Args:
        nodes: the number of nodes N.
        links: the number of links L. Give either this or `fugacity`.
        weights: the weights w_n, as a family from `jaxgraphs.weights`, a mapping from degree to
            weight, a sequence indexed by degree, or a function of the degree. The default is
            w_n = 1 / n!.
        couplings: in place of `weights`, the couplings p_n, which here equal w_n.
        link_log_weight: the logarithm of a further weight on each link, by the degrees of its ends.
            See `Trees`.
        terms: a mapping from observables to coefficients. Each adds its coefficient times its
            observable to the logarithm of a graph's weight. See `SimpleGraphs`.
        fugacity: the weight z of each link, in an ensemble whose number of links fluctuates.
        max_links: with a fugacity, the largest number of links that a graph may have. By default it
            is chosen from the weights. See `SimpleGraphs`.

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
