"""The ensemble of weighted labelled trees of Burda, Correia and Krzywicki (2001)."""

from jaxgraphs.base import checks
from jaxgraphs.ensembles.arguments import Terms, make_spec
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.link_weights import LinkLogWeight
from jaxgraphs.model.spec import Side, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class TreeEnsemble(Ensemble):
    """The constructor that trees of all kinds share. A subclass gives its key in `KINDS`."""

    _kind: str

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
            self._kind,
            Wiring.TREE if self._kind == "trees" else Wiring.CAUSAL,
            nodes,
            nodes - 1,
            (Side(self.weights, nodes),),
            terms=terms,
            connected=True,
            link_log_weight=link_log_weight,
        )
        super().__init__(spec)


class Trees(TreeEnsemble):
    """The ensemble of labelled, unrooted trees with a weight for each degree.

    A tree's probability is proportional to the product over its nodes of::

        w_n (n - 1)!

    Here n is the node's degree. The factorial cancels against the number of trees with given
    degrees, so a degree sequence has the weight `prod w_n`, provided that it adds up to 2N - 2
    (Burda, Correia and Krzywicki, 2001). With neither `weights` nor `couplings`, all trees are
    equally likely.

    **Link weights.** With `link_log_weight=f`, each link between nodes of degrees m and n
    multiplies the weight by exp(f(m, n)). This creates correlations between the degrees of
    neighbours.

    - f must be symmetric and finite. It is clipped to the range from `-2**24` to `2**24`, and
      rounded to a multiple of `2**-24`.
    - It is tabulated for all allowed degrees, which must not exceed 8192. On larger graphs, cut the
      node weights off with `weights.table`.
    - There are no exact draws, so `sample` runs Metropolis. A move costs about the degrees of the
      nodes that it changes. It costs O(N) on trees whose allowed degrees have gaps or leave little
      freedom.
    - A weight that favours hubs or equal degrees can cause a first-order transition.

    The ensemble has the attributes `nodes`, `links` and `max_links` (both N - 1), `weights` (as
    `Weights`) and `fugacity` (None).

    Args:
        nodes: the number of nodes N, at least 2.
        weights: the weights w_n, as a family from `jaxgraphs.weights`, a mapping from degree to
            weight, a sequence indexed by degree, or a function of the degree.
        couplings: in place of `weights`, the couplings p_n, where w_n = n p_n.
        link_log_weight: the function f(m, n), or a matrix of its values indexed by degree from 0.
        terms: a mapping from observables to coefficients. Each adds its coefficient times its
            observable to the logarithm of a graph's weight. See `SimpleGraphs`.

    Example:
        >>> import jaxgraphs as jg
        >>> jg.Trees(100, jg.weights.growing_network(2.5))
        Trees(100 nodes, 99 links, growing:2.5)
    """

    _kind = "trees"
