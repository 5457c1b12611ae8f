"""Tell the user of terms that ignore the directions of a directed network's links."""

import numpy as np

from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.workflows.infer.pseudolikelihood import is_sum_over_links

_TRIALS = 32  # random graphs, from very dense to as sparse as the network


def _trial_edges(spec: Spec, links: int) -> np.ndarray:
    """Return random graphs, followed by the same with each link reversed or not at random."""
    generator = np.random.default_rng(0)
    used = np.geomspace(min(max(links**0.5, 3), spec.nodes), spec.nodes, _TRIALS).round()
    used = used.astype(int)[:, None]  # the nodes that have links
    tails = generator.integers(used, size=(_TRIALS, links))
    heads = (tails + generator.integers(1, np.maximum(used, 2), size=tails.shape)) % used
    edges = np.full((_TRIALS, spec.links, 2), spec.nodes)
    edges[:, :links] = np.stack([tails, heads], axis=-1)
    return np.concatenate([edges, generator.permuted(edges, axis=-1)])


def ignored(spec: Spec, links: int) -> list[Diagnostic]:
    """Warn of each term that varies between graphs of so many links, but not if links are reversed.

    Built-in sums over the links are left out, since they have only one meaning.
    """
    terms = [term for term in spec.terms if not is_sum_over_links(term.function)]
    if not (spec.directed and terms):
        return []
    graphs = spec.from_edges(_trial_edges(spec, links))
    values = catalogue.measure([term.function for term in terms], graphs)
    notes = []
    for term, both in zip(terms, np.nan_to_num(np.array(values, float)), strict=True):
        first, second = np.split(both, 2)
        if np.abs(first - second).max() < 1e-5 * np.ptp(first):
            message = (
                f"The term {term.name} ignores the directions of the links, so it differs from any "
                "directed term of that name, as in R's ergm. If directions should count, write the "
                "term as a function of your own."
            )
            notes.append(Diagnostic("other", message))
    return notes
