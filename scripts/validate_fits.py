"""Fits against published values, and the errors of log likelihoods against exact ones.

Give --networks FOLDER for the first two parts. It must hold lazega.graphml, from R's package sand,
and ecoli2.graphml, from R's package ergm, with their node attributes.
"""

import argparse
import decimal
import json
import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import jax
import networkx as nx
import numpy as np
from harness import COMMAND, main, report
from scipy import special, stats

import jaxgraphs as jg

SEEDS, CALIBRATION_SEEDS = 5, 200
_DEGREE_TERMS = """
import math

def gwdegree(graph):
    return (math.exp(0.25) * (1 - (1 - math.exp(-0.25)) ** graph.degrees)).sum()
""" + "".join(
    f"\ndef degree{n}(graph):\n    return (graph.degrees == {n}).sum()\n" for n in range(2, 6)
)
# Each term, with its published estimate and standard error.
_LAZEGA = {  # Kolaczyk and Csárdi, Statistical Analysis of Network Data with R, chapter 6
    "links": (-7.007, 0.671),
    f"gwesp:{math.log(3)}": (0.592, 0.086),
    "node_covariate:Seniority": (0.0246, 0.0062),
    "node_covariate:Practice": (0.395, 0.102),
    "matching_links:Practice": (0.770, 0.191),
    "matching_links:Gender": (0.738, 0.244),
    "matching_links:Office": (1.164, 0.188),
}
_ECOLI = {  # ergmx 0.5
    "links": (-5.068, 0.046),
    "terms.py:degree2": (-1.464, 0.145),
    "terms.py:degree3": (-2.343, 0.207),
    "terms.py:degree4": (-2.293, 0.226),
    "terms.py:degree5": (-2.914, 0.433),
    "terms.py:gwdegree": (1.820, 0.311),
}


def _fitted(file, terms, seed):
    """Run the command with an empty cache. Returns its JSON and its seconds."""
    line = [*COMMAND, "infer", file, "--json", "--quiet", f"--seed={seed}"]
    line += [f"--term={term}" for term in terms]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "terms.py").write_text(_DEGREE_TERMS)
        started, environment = time.perf_counter(), os.environ | {"JAXGRAPHS_CACHE": folder}
        done = subprocess.run(line, capture_output=True, cwd=folder, env=environment, check=True)
    return json.loads(done.stdout), time.perf_counter() - started


def _against_published(name, published):
    if options.networks is None:
        print(f"skip  {name} needs --networks")
        return
    values, errors = np.transpose([*published.values()])
    for seed in range(SEEDS):
        fit, seconds = _fitted(options.networks.resolve() / f"{name}.graphml", published, seed)
        miss = np.abs(([*fit["values"].values()] - values) / errors).max()
        detail = (
            f"{', '.join(f'{value:.4g}' for value in fit['values'].values())}; at most {miss:.2f} "
            f"errors off (target 0.2); log likelihood {fit['log_likelihood']:.2f} +- "
            f"{fit['log_likelihood_error']:.2f}; {seconds:.0f} s (target 30)"
        )
        report(f"{name}, seed {seed}", miss <= 0.2 and seconds < 30, detail)


def lazega():
    _against_published("lazega", _LAZEGA)


def ecoli2():
    _against_published("ecoli2", _ECOLI)


def _calibrate(name, network, family, start, exact):
    """Compare the log likelihoods of many keys with `exact(**values)`, in units of their errors."""
    with warnings.catch_warnings(action="ignore", category=jg.SamplingWarning):
        keys = map(jax.random.key, range(CALIBRATION_SEEDS))
        fits = [jg.infer(key, network, family, start, measure=(), progress=False) for key in keys]
    errors = np.array([fit.log_likelihood_error for fit in fits])
    z = np.array([fit.log_likelihood - exact(**fit.values) for fit in fits]) / errors
    detail = (
        f"the misses have the mean {z.mean():.2f} and the spread {z.std():.2f}, in errors of "
        f"{np.median(errors):.2f}; {(np.abs(z) < 2).sum()} of {len(z)} are within two"
    )
    report(name, stats.chi2.sf(z @ z, len(z)) > 1e-3 and abs(z.mean()) < 0.5, detail)


def reciprocity():
    """Pairs of nodes are independent, but links are not, so the fit is by Monte Carlo."""
    links = list(nx.gnm_random_graph(100, 600, seed=0).edges)
    network = jg.Graphs.from_edges(links + [link[::-1] for link in links[:200]], 100, directed=True)

    def family(a, r):
        terms = {"links": a, "reciprocated_links": r}
        return jg.DirectedGraphs(100, fugacity=1.0, simple=True, terms=terms)

    def exact(a, r):
        of_pair = special.logsumexp([0, a, a, 2 * a + 2 * r])
        return 800 * a + 400 * r - math.comb(100, 2) * of_pair

    _calibrate("log likelihood with reciprocity", network, family, {"a": -3, "r": 0}, exact)


def no_isolated_nodes():
    """Inclusion and exclusion count the graphs that obey this constraint."""
    network = nx.gnm_random_graph(700, 600, seed=0)
    network.remove_nodes_from(list(nx.isolates(network)))
    nodes, weights = (
        len(network),
        jg.weights.from_function(lambda n: -special.gammaln(n + 1), log=True),
    )

    def exact(a):
        # The sum alternates, so it needs some hundreds of digits.
        with decimal.localcontext(prec=400):
            of_pair = 1 + decimal.Decimal(a).exp()
            total = sum(
                (-1) ** k * math.comb(nodes, k) * of_pair ** math.comb(nodes - k, 2)
                for k in range(nodes + 1)
            )
            return 600 * a - float(total.ln())

    def family(a):
        return jg.SimpleGraphs(nodes, weights=weights, fugacity=math.exp(a))

    _calibrate("log likelihood with no isolated nodes", network, family, {"a": -5}, exact)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--networks", type=Path)
    options, sys.argv[1:] = parser.parse_known_args()
    main(__doc__, [lazega, ecoli2, reciprocity, no_isolated_nodes])
