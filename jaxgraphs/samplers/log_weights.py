"""The public function that gives the logarithm of a graph's weight in an ensemble."""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs import observables
from jaxgraphs.base import checks
from jaxgraphs.base.types import Data
from jaxgraphs.graphs import validity
from jaxgraphs.graphs.batch import Graphs, as_batch, as_graphs, shaped_like
from jaxgraphs.model import membership
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Factor, Spec, Traced
from jaxgraphs.observables.batching import for_each
from jaxgraphs.samplers import link_weights, members, traced
from jaxgraphs.samplers.terms import finite_value


def _term_values(term: Factor, graphs: Graphs) -> Array:
    """Measure a term. A user's function runs in plain JAX, so that it too can be differentiated."""
    values = term.function(graphs) if term.label else lax.map(term.function, graphs)
    return finite_value(values.astype(jnp.float32))


def _measured(spec: Spec, graphs: Graphs) -> list[tuple[Data | float, Data]]:
    """Return pairs of coefficients and of each graph's counts, whose products add up to the result.

    Summing over the counts of the degrees rounds less than summing over the nodes would.
    """
    degrees = np.arange(spec.log_weights.shape[1])
    counts = for_each(members.degree_counts, graphs, (spec.rows, len(degrees)))
    pairs: list = [(spec.log_weights + spec.log_arrangements(degrees), counts)]
    _, coefficients, fugacity = spec.traced or Traced((), (None,) * len(spec.terms), None)
    if spec.traced:
        pairs.append((traced.on_nodes(spec), counts))
    if spec.fugacity:
        per_link = np.log(spec.fugacity.value) if fugacity is None else jnp.log(fugacity)
        pairs.append((per_link, observables.links(graphs)))
    if spec.link_table is not None:
        table = link_weights.parameters_of(spec.link_table)
        pairs.append((1.0, for_each(link_weights.log_weight, graphs, (), (table,))))
    for term, value in zip(spec.terms, coefficients, strict=True):
        pairs.append((term.coefficient if value is None else value, _term_values(term, graphs)))
    return pairs


def log_weight(ensemble: Ensemble, graphs: Graphs) -> Data:
    """Return the logarithm of each graph's weight, which is its probability before normalisation.

    For the degrees n_i, the node weights w_n, L links of fugacity z, and terms with coefficients c
    and observables f, it is::

        sum_i log(w(n_i) n_i!) + L log z + sum c f(graph) + the log weights of the links

    Trees have (n_i - 1)! in place of n_i!. In a directed graph, the first sum runs over both the
    out-degrees and the in-degrees. The weight of a multigraph is given without its symmetry factor,
    which is 1 / k! for each set of k parallel links, times 1/2 for each undirected self-loop. It is
    thus the weight of one pairing of the link ends, which a move of single ends must use.

    The function works under `jit` and `vmap`, and is differentiable in the weights, coefficients
    and fugacity from which the ensemble was built. For such a parameter x, and an observable A that
    does not depend on it::

        d<A>/dx = <A s> - <A><s>,   where the score s is d log_weight / dx

    To reweight graphs from one ensemble to another, weigh each by the exponential of the difference
    of its two log weights.

    Args:
        ensemble: the graphs and their weights, such as `Trees(100)`. Its parameters may be traced,
            as for `metropolis`.
        graphs: one graph or a batch, of the ensemble's size.

    Returns:
        An array of shape [chains], or one number for one graph. It is -inf for a graph outside the
        ensemble, such as one with a forbidden degree. Terms are measured in float32. The sum is a
        NumPy array of float64, unless something is traced. It then has JAX's precision, which by
        default is 7 digits of a sum that grows with the graph.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> star = jg.Graphs.from_edges([[0, 1], [0, 2], [0, 3]], nodes=4)
        >>> def log_weight(beta):
        ...     return jg.log_weight(jg.Trees(4, jg.weights.power_law(beta, alpha=1)), star)
        >>> round(float(jax.grad(log_weight)(2.5)), 4)  # the hub weighs 3**-beta
        -1.0986
    """
    spec, graphs = spec_of(ensemble, may_be_traced=True), as_graphs(graphs)
    validity.check(graphs)
    batch = membership.arranged(spec, as_batch(graphs))
    membership.check_shape(spec, batch)
    allowed = spec.log_weights > -np.inf
    belongs = for_each(members.belongs, batch, members.constraints_of(spec), (allowed,))
    if spec.given:
        belongs = belongs & spec.given.is_kept_by(batch.edges)
    pairs = _measured(spec, spec.graphs(batch.edges, batch.degrees))
    xp: ModuleType = jnp if checks.is_traced((belongs, pairs)) else np
    total = xp.where(belongs, 0.0, -np.inf)
    for coefficients, counts in jax.tree.map(lambda each: xp.asarray(each, float), pairs):
        if coefficients.ndim:  # a forbidden degree's -inf must not multiply a count of 0
            coefficients = xp.where(counts > 0, coefficients, 0)
        total += (coefficients * counts).reshape(len(batch), -1).sum(axis=1)
    return shaped_like(graphs, total)
