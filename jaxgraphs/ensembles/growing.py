"""The ensemble of trees that grow by preferential attachment (Krapivsky and Redner, 2001)."""

from jaxgraphs.ensembles.arguments import Terms
from jaxgraphs.ensembles.causal import CausalTrees
from jaxgraphs.model.link_weights import LinkLogWeight
from jaxgraphs.weights import attachment


class GrowingTrees(CausalTrees):
    """The ensemble of trees that grow by preferential attachment, numbered in order of arrival.

    Each new node is attached to an earlier one of degree n with a probability proportional to
    n + beta - 3 (Krapivsky and Redner, 2001), as in `growing_trees`. These are the `CausalTrees` in
    which a node of degree n weighs::

        Gamma(n + beta - 3)

    The degree distribution tends to `weights.growing_network(beta)`. So does that of
    `Trees(nodes, weights.growing_network(beta))`. But the distances here grow as log N, and there
    as a power of N.

    The attributes are those of `Trees`, and `beta`. The attribute `weights` holds
    `w_n = Gamma(n + beta - 3) / (n - 1)!`, which is not the degree distribution.

    Args:
        nodes: the number of nodes N, at least 2.
        beta: the exponent of the degree distribution's tail `n**-beta`, which must exceed 2.
        link_log_weight, terms: as for `Trees`. They reweight the grown trees.

    Example:
        >>> import jaxgraphs as jg
        >>> shares = jg.theory.degree_distribution(jg.GrowingTrees(1024, beta=3))
        >>> float(shares[1].round(3))
        0.666
    """

    _kind = "growing"

    def __init__(
        self,
        nodes: int,
        beta: float,
        *,
        link_log_weight: LinkLogWeight | None = None,
        terms: Terms = None,
    ) -> None:
        super().__init__(nodes, attachment(beta), link_log_weight=link_log_weight, terms=terms)
        self.beta = beta
