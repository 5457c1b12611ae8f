"""The ensemble of directed graphs, with separate weights for in-degrees and out-degrees."""

from jaxgraphs.base import checks
from jaxgraphs.ensembles.arguments import Terms, make_spec
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Side, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class DirectedGraphs(Ensemble):
    """The ensemble of directed graphs.

    A node of in-degree a and out-degree b weighs w_in(a) a! w_out(b) b!. By default that is 1.

    Args:
        nodes: the number of nodes.
        links: the number of links. Give either this or `fugacity`.
        in_weights, out_weights: the weights w_in and w_out, each as a family from
            `jaxgraphs.weights`, a mapping from degree to weight, a sequence indexed by degree, or a
            function of the degree.
        simple: whether to forbid self-loops and double links. A link and its reverse may still
            coexist.
        terms: a mapping from observables, by name or as JAX functions of one graph, to
            coefficients. Each adds coefficient * observable to the logarithm of a graph's weight.
        fugacity: the weight of each link, in an ensemble whose number of links fluctuates.
        max_links: with a fugacity, the largest number of links that a graph may have. By default it
            is chosen from the weights.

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
