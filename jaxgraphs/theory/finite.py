"""Exact results at finite N, from the balls-in-boxes recursion."""

import numpy as np
from scipy.special import gammaln

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.theory.boxes import Boxes

_DEPTH = 745.0  # the smallest float64 is e**-745


def _boxes(spec: Spec, side: int, depth: float) -> Boxes:
    if not spec.exact:
        raise InputError(
            "No exact formula is known for simple graphs, weighted links, terms or a fugacity. Use "
            "sample, or Multigraphs of the same size."
        )
    needed = 32 * spec.balls * (spec.nodes.bit_length() + 8)
    checks.fits_in_memory("The recursion", needed, "Ask for fewer nodes.")
    return Boxes(spec.log_weights[side], spec.nodes, spec.balls, depth)


def degree_distribution(ensemble: Ensemble, direction: str = "out") -> np.ndarray:
    """P_n = w_n Omega(N - 1, M - n) / Omega(N, M), indexed by degree.

    Every entry down to 1e-300 has a relative error near 1e-8. `direction`, "out" or "in", matters
    for directed graphs.
    """
    inward = checks.choice("direction", direction, ("out", "in")) == "in"
    spec = spec_of(ensemble)
    return _boxes(spec, -1 if inward else 0, _DEPTH).law(spec.log_weights.shape[1])


def log_partition_function(ensemble: Ensemble) -> float:
    """The logarithm of the summed weights of all labelled graphs, divided by N!.

    For trees this is the paper's W_N = Omega(N, 2N - 2) / (N (N - 1)).
    """
    spec = spec_of(ensemble)
    return float(log_total_weight(spec) - gammaln(spec.nodes + 1))


def log_total_weight(spec: Spec) -> float:
    log_omega = sum(_boxes(spec, side, 45.0).log_omega for side in range(len(spec.sides)))
    nodes, links = spec.nodes, spec.links
    if spec.tree:
        wirings = gammaln(nodes - 1)
    elif spec.directed:
        wirings = gammaln(links + 1)
    else:
        wirings = gammaln(2 * links + 1) - gammaln(links + 1) - links * np.log(2)
    return float(log_omega + wirings)
