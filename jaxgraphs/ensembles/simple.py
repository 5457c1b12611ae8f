"""The ensemble of simple graphs, which have no self-loops or double links."""

from jaxgraphs.base import checks
from jaxgraphs.ensembles.arguments import Terms, make_spec
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.link_weights import LinkLogWeight
from jaxgraphs.model.spec import Side, Wiring
from jaxgraphs.weights import WeightsLike, as_weights


class SimpleGraphs(Ensemble):
    """The ensemble of labelled graphs with no self-loops or double links.

    A graph's probability is proportional to::

        prod_i (w(n_i) n_i!) * exp(sum_k c_k O_k) * z**L

    Here n_i is the degree of node i, and w(n) is the weight w_n. The terms, if there are any, are
    the observables O_k with the coefficients c_k. The fugacity z matters only if the number of
    links L fluctuates. With the default weights and no terms, this is the Erdős-Rényi graph G(N,
    L), or G(N, p) at z = p / (1 - p). `sample` draws those exactly, and runs Metropolis otherwise.

    **Terms.** Every ensemble takes them, which makes it an exponential random graph model, and
    `infer` fits their coefficients to a network.

    - An observable is a name from `jaxgraphs.observables`, or your own JAX function of one graph
      that returns one number. That module says what each costs.
    - An observable with noise is refused, since the chains would favour the graphs on which the
      noise happens to raise the weight.
    - Where an observable is NaN it counts as 0, and `sample` warns.
    - Changing a coefficient needs no new compilation.
    - The default starts of `sample` include graphs at both extremes of each term, so that a phase
      which the term creates is seen.

    **A fluctuating number of links.** With a fugacity, `edges` has `max_links` rows, of which
    `Graphs.present` marks those that are links. All built-in observables, writers and plots skip
    the others. A function of your own is refused if it reads `edges` and never `present`, or if its
    value on trial graphs changes with the number of rows.

    - By default `max_links` leaves out only graphs that weigh less than exp(-40) times the typical
      ones, judged from the node weights and any terms in `links` and `degree_moment`.
    - With link weights, or any term but `links`, it is four times that. If the degrees allow at
      most 8192 links, it is then all of them.
    - Chains that stay below `max_links` do not depend on it. A run warns if it comes within
      `sqrt(max_links) / 2` of it, or if a term in `triangles` makes the complete graph outweigh all
      graphs within the limit. Weight that other terms put beyond the limit is noticed only if
      chains come near it.
    - If you do not set `max_links`, `jaxgraphs.rare` raises it as needed, up to four times the
      larger of the default and N.
    - If w_n falls more slowly than 1 / sqrt(n!), as every power law does, nearly all the weight
      lies with dense graphs. Multigraphs then have no finite partition function.

    The ensemble has the attributes `nodes`, `links` (None if it fluctuates), `max_links` (equal to
    `links` if that is fixed), `fugacity` (or None), `weights` (as `Weights`) and `connected`.

    Args:
        nodes: the number of nodes N.
        links: the number of links L. Give either this or `fugacity`.
        weights: the weights w_n, as a family from `jaxgraphs.weights`, a mapping from degree to
            weight, a sequence indexed by degree, or a function of the degree. The default is
            w_n = 1 / n!.
        connected: whether to allow only connected graphs, which have L - N + 1 independent cycles.
            Each move then searches outwards from both ends of a link, until the searches meet or
            one runs out of nodes.
        couplings: in place of `weights`, the couplings p_n, which here equal w_n.
        link_log_weight: the logarithm of a further weight on each link, by the degrees of its ends.
            See `Trees`.
        terms: a mapping from each observable O_k to its coefficient c_k.
        fugacity: the weight z of each link, in an ensemble whose number of links fluctuates.
        max_links: with a fugacity, the largest number of links that a graph may have. By default it
            is chosen from the weights.

    Example:
        >>> import jaxgraphs as jg
        >>> jg.SimpleGraphs(30, 45, terms={"triangles": 0.5})
        SimpleGraphs(30 nodes, 45 links, uniform, 0.5 * triangles)
        >>> sparse = jg.SimpleGraphs(100, fugacity=0.02)
        >>> sparse.links, sparse.max_links
        (None, 320)
    """

    def __init__(
        self,
        nodes: int,
        links: int | None = None,
        weights: WeightsLike = None,
        connected: bool = False,
        *,
        couplings: WeightsLike = None,
        link_log_weight: LinkLogWeight | None = None,
        terms: Terms = None,
        fugacity: float | None = None,
        max_links: int | None = None,
    ) -> None:
        self.weights = as_weights(weights, couplings)
        self.connected = bool(connected)
        nodes = checks.size("nodes", nodes)
        spec = make_spec(
            "simple",
            Wiring.UNDIRECTED,
            nodes,
            links,
            (Side(self.weights, nodes),),
            terms=terms,
            simple=True,
            connected=self.connected,
            options=("connected",),
            link_log_weight=link_log_weight,
            fugacity=fugacity,
            max_links=max_links,
        )
        super().__init__(spec)
