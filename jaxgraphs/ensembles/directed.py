"""The ensemble of directed graphs, with separate weights for in-degrees and out-degrees."""

from jaxgraphs.base import checks
from jaxgraphs.ensembles.arguments import Terms, make_spec
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Side, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class DirectedGraphs(Ensemble):
    """The ensemble of directed graphs, with weights for the in-degrees and the out-degrees.

    A node of in-degree a and out-degree b has the weight::

        w_in(a) a! w_out(b) b!

    By default that is 1. The product over the nodes is the weight of a labelled graph if `simple`
    is true. Otherwise it is the weight of an ordered list of links, as in `Multigraphs`.

    With a fugacity z, a simple graph has the further weight `z**L`, and a list of links has
    `z**L / L!`. Under the default weights, the first is the directed G(N, p) at z = p / (1 - p). In
    the second, L is Poisson with the mean `z N**2`, and slowly falling weights are refused as in
    `Multigraphs`.

    The ensemble has the attributes `nodes`, `links` (None if it fluctuates), `max_links`,
    `fugacity` (or None), `in_weights` and `out_weights` (as `Weights`), and `simple`.

    Args:
        nodes: the number of nodes N.
        links: the number of links L. Give either this or `fugacity`.
        in_weights: the weights w_in, as a family from `jaxgraphs.weights`, a mapping from degree to
            weight, a sequence indexed by degree, or a function of the degree.
        out_weights: the weights w_out, in any of the same forms.
        simple: whether to forbid self-loops and double links. A link and its reverse may still
            coexist.
        terms: a mapping from observables to coefficients. Each adds its coefficient times its
            observable to the logarithm of a graph's weight. See `SimpleGraphs`.
        fugacity: the weight z of each link, in an ensemble whose number of links fluctuates.
        max_links: with a fugacity, the largest number of links that a graph may have. By default it
            is chosen from the weights. See `SimpleGraphs`.

    Example:
        >>> import jaxgraphs as jg
        >>> jg.DirectedGraphs(50, 100, simple=True)
        DirectedGraphs(50 nodes, 100 links, uniform, uniform, simple)
    """

    def __init__(
        self,
        nodes: int,
        links: int | None = None,
        in_weights: WeightsLike = None,
        out_weights: WeightsLike = None,
        *,
        simple: bool = False,
        terms: Terms = None,
        fugacity: float | None = None,
        max_links: int | None = None,
    ) -> None:
        self.in_weights, self.out_weights = as_weights(in_weights), as_weights(out_weights)
        self.simple = bool(simple)
        nodes = checks.size("nodes", nodes)
        spec = make_spec(
            "directed",
            Wiring.DIRECTED,
            nodes,
            links,
            (Side(self.out_weights, nodes), Side(self.in_weights, nodes)),
            terms=terms,
            simple=self.simple,
            options=("simple",),
            fugacity=fugacity,
            max_links=max_links,
        )
        super().__init__(spec)
