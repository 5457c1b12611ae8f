"""The log likelihood of a fit whose partition function Z has no formula.

It is the network's log weight less ln Z. As in R's ergm (Hunter and Handcock, 2006), ln Z comes
from a path that joins the fitted model to one whose Z is known. `partition_function` anneals along
that path, and its backward chains begin at graphs that the fit has already brought to equilibrium.
"""

import math

import numpy as np
from scipy.special import gammaln

from jaxgraphs.base.types import Seed
from jaxgraphs.chains.job import Job
from jaxgraphs.chains.nesting import UnsavedJob
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.model.spec import Spec
from jaxgraphs.samplers.log_weights import log_weight
from jaxgraphs.workflows.partition_function import estimation
from jaxgraphs.workflows.partition_function.estimation import Known

# The error that is aimed at, at effort 1. It is small beside 1, which is what the AIC charges for a
# parameter. On a large network that would cost far more than the fit, so beyond this many links
# it grows as their square root.
_GOAL, _FEW_LINKS = 0.1, 25
_TOLERATED = 3  # An error of more than so many goals gives a warning.


def log_symmetry(spec: Spec, edges: np.ndarray) -> float:
    """Return the log of a multigraph's symmetry factor, by which its weight is divided.

    That is k! for each set of k parallel links, times 2 for each undirected self-loop.
    """
    if spec.simple or spec.tree:
        return 0.0
    links = edges if spec.directed else np.sort(edges)
    loops = 0 if spec.directed else (links[:, 0] == links[:, 1]).sum()
    copies = np.unique(links, axis=0, return_counts=True)[1]
    return float(gammaln(copies + 1).sum() + loops * math.log(2))


def conditions(spec: Spec) -> str:
    """Name the facts of the network that the ensemble takes as given, or return "" if none."""
    facts = {
        "being a causal tree": spec.causal,
        "being a tree": spec.tree and not spec.causal,
        "being connected": spec.connected and not spec.tree,
        "number of links": not (spec.fugacity or spec.tree or spec.degrees_are_fixed),
        "degrees": spec.degrees_are_fixed,
        "two modes": spec.rows,
    }
    facts |= dict.fromkeys(spec.given.in_words() if spec.given else (), True)
    return " and ".join(fact for fact, is_given in facts.items() if is_given)


def log_likelihood(
    seed: Seed, spec: Spec, network: Graphs, given: Known | None, effort: float, job: Job
) -> tuple[float, float, list[Diagnostic]]:
    """Return ln P of the network, which is a batch of one graph, with its error and warnings."""
    inner = UnsavedJob(job)  # so that the job's checkpoint keeps the finished fit
    inner.progress = job.progress
    edges = np.asarray(network.edges)[0]
    edges = edges[edges[:, 0] < spec.nodes]
    goal = _GOAL * math.sqrt(max(len(edges) / _FEW_LINKS, 1) / effort)
    found, faults = estimation.estimate(seed, spec, inner, goal, effort, given)
    own = float(log_weight(Ensemble(spec), network)[0]) - log_symmetry(spec, edges)
    value, notes = own - found.value - math.lgamma(spec.nodes + 1), []
    if any(fault.code == "time-limit" for fault in faults):
        notes.append(job.cut_short("after the fit, but before its log likelihood was finished"))
    elif found.status != "ok" or found.error > _TOLERATED * goal:
        causes = " ".join(reporting.cause_of(fault.message) for fault in faults[-1:])
        message = (
            "The log likelihood and the AIC are unreliable, though the estimates hold. "
            f"{causes} The network may be too large, or a phase transition may lie between the "
            "fitted model and one with no terms. Raise effort (--effort)."
        )
        notes.append(Diagnostic("not-mixed", message))
    return value, found.error, notes
