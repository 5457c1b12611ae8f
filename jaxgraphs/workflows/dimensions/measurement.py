"""Measure the Hausdorff and spectral dimensions of trees by finite-size scaling.

Trees are drawn exactly at up to seven sizes, each 4 times the last. This module measures their mean
distances and the modes of their random walks, and `exponents` fits those. For condensed trees the
modes come from `branches`.

A mode is an eigenvector of the walk's transition matrix. Trees are condensed if one singular node
holds a finite share of all links, and its branches are the subtrees that hang from it.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxgraphs import observables, theory
from jaxgraphs.backend import bits, devices
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key, Seed
from jaxgraphs.chains.job import Job, OutOfTime, deadline_of
from jaxgraphs.diagnostics import estimates, reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.ensembles.registry import build
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.ensemble import Ensemble, spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import spectral, tree_spectrum
from jaxgraphs.observables.batching import for_each
from jaxgraphs.samplers import exact
from jaxgraphs.weights import Weights, WeightsLike, as_weights
from jaxgraphs.workflows.dimensions import branches, exponents
from jaxgraphs.workflows.dimensions.exponents import Curve, Dimension

# The fewest nodes in a tree. Smaller ones would show little but corrections to scaling.
_SMALLEST = 16
# The nodes drawn in one batch. It bounds the memory, and it fixes how a count of trees is rounded.
_BATCH = 2**22
# The next two trade time for statistical error, at effort 1. The first is the number of trees of
# the largest size. The second counts the nodes of all smaller trees, in units of that size.
_LARGEST_TREES = 192
_NODES_FOR_DISTANCES = 2000
# Branches are packed into trees of this many times the largest size. Those can be larger than
# whole trees, since they are mostly leaves.
_BRANCH_CAPACITY = 8
# If a branch cannot hold a hub with more children than this, the singular node is too weak to
# measure its branches apart, and whole trees are used.
_MIN_HUB = 16
# Up to this size, the tables for exact draws of causal trees take seconds under any weights.
_QUICK_TABLES = 2**14


@dataclass(frozen=True)
class Dimensions:
    """The result of `dimensions`, which explains its attributes."""

    hausdorff: Dimension
    spectral: Dimension
    spectral_from_eigenvalues: Dimension
    notes: list[str]
    spectral_at_short_times: Dimension | None = None
    logarithmic_slope: Dimension | None = None


def phase_if_known(trees: Weights | Ensemble) -> theory.Phase | None:
    """Return the phase of these trees, or None if the theory does not cover them."""
    try:
        return theory.phase(trees)
    except InputError:
        return None


def _kind_and_weights(given: WeightsLike | Ensemble, max_nodes: int) -> tuple[bool, Weights, int]:
    """Return whether the trees are causal, their weights, and the largest size to draw."""
    if not isinstance(given, Ensemble):
        return False, as_weights(given), max_nodes
    spec = spec_of(given)
    if not (spec.tree and spec.exact):
        raise InputError(
            "dimensions needs exact draws of trees, so it takes no other graphs, link weights or "
            "terms. Measure mean_distance and return_probability at several sizes with scan."
        )
    if spec.causal and spec.preference is None:
        max_nodes = min(max_nodes, max(spec.nodes, _QUICK_TABLES))
    return spec.causal, spec.sides[0].weights, max_nodes


def trees_near(kind: str, nodes: int, weights: Weights) -> Ensemble:
    """Return the trees of the first possible size from `nodes` on. Gaps in weights forbid some."""
    for extra in range(64):
        with contextlib.suppress(InputError):
            return build(kind, nodes + extra, None, [weights])
    return build(kind, nodes, None, [weights])  # which raises the refusal of the wanted size


def _batches(seed: Seed, trees: Spec, count: float) -> Iterator[Graphs]:
    """Yield at least `count` exact trees, in batches of one even size."""
    batches = math.ceil(int(count) * trees.nodes / _BATCH)
    size = 2 * math.ceil(int(count) / (2 * batches))
    for batch in range(batches):
        indices = devices.chain_indices(batch * size, size)
        yield exact.draw_chains(bits.round_seed(seed, trees.nodes), trees, indices)


def _modes(trees: Graphs, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count the modes that have not decayed by each time, and those that are slower than it.

    The first count is N times the return probability. Both are [trees, times], at the times
    `scales`. The eigenvalues of a tree come in pairs of opposite sign, and the pair 1 and -1 is
    left out.
    """
    returns = spectral.probability_and_error(None, None, trees, scales)[0]
    counts = for_each(tree_spectrum.modes_below, trees, (), (tree_spectrum.levels_of(scales),))
    return np.asarray(returns, float) * trees.nodes - 2, 2 * (np.asarray(counts, float) - 1)


def _measure(
    seed: Seed,
    ensembles: list[Spec],
    counts: np.ndarray,
    has_modes: bool,
    distances: list,
    job: Job,
) -> list[list[Curve]]:
    """Draw `counts` trees of each size. Returns the curves of `_modes`, if the job `has_modes`.

    As each size is finished, `distances` gains that size, its mean distance and the mean's error.
    """
    # How many batches give spectra, by the size's place from the end: all of the largest trees, and
    # two each of those 16 and 64 times smaller, which show the drift with size.
    spectra, curves = {-1: math.inf, -3: 2, -4: 2} if has_modes else {}, []
    for place, trees, count in zip(range(-len(counts), 0), ensembles, counts, strict=True):
        # The times double from 4 to about N**1.4.
        scales = 2 ** np.arange(2, int(1.4 * np.log2(trees.nodes)) + 2)
        lengths, modes = [], []
        for index, batch in enumerate(_batches(seed, trees, count)):
            job.tick()
            with job.working(len(batch) * trees.nodes):
                lengths.append(np.asarray(observables.mean_distance(batch)))
                if index < spectra.get(place, 0):
                    modes.append(_modes(batch, scales))
        distances.append((trees.nodes, *estimates.mean_and_error(np.concatenate(lengths))))
        if modes:
            curves.append([Curve(trees.nodes, scales, m) for m in np.concatenate(modes, axis=1)])
    return curves


def _offspring_law(weights: Weights, phase: theory.Phase | None, nodes: int) -> np.ndarray | None:
    """Return the law of a node's number of children in the branches of condensed trees.

    It ends at a hub whose branch fills half of `nodes`. It is None if whole trees are to be used.
    """
    # A hub with k children has a branch of about k / singular_fraction nodes.
    most = int(nodes * phase.singular_fraction / 2) if phase else 0
    law = theory.limiting_degree_distribution(weights, most)[1:] if most > _MIN_HUB else None
    return law if law is not None and law[1:].any() else None


def _from_branches(
    seed: Seed, law: np.ndarray, nodes: int, effort: float, job: Job
) -> tuple[Dimension, Dimension, Dimension]:
    """Return d_s of condensed trees from returns, from eigenvalues, and at short times."""
    scales = 2 ** np.arange(2, nodes.bit_length() - 1)  # they end before the largest hubs relax
    modes = branches.modes(seed, law, nodes, scales, effort, job)
    returns, counts = (Curve(nodes, scales, each) for each in modes)
    return (
        exponents.at_longest(returns, "time"),
        exponents.at_longest(counts, "1 / eigenvalue"),
        exponents.at_short_times(returns),
    )


def _diagnose(phase: theory.Phase | None, found: dict[str, Dimension]) -> list[Diagnostic]:
    """Return the reasons to doubt the estimates: a failed fit, or a phase that scales badly."""
    notes = [
        f"No power law was found for {name}. Either there is none, or max_nodes or effort is too "
        "small. The local slopes show whether the exponent settles."
        for name, dimension in found.items()
        if np.isnan(dimension.value)
    ]
    if "d_H" in found and np.isfinite(found["d_H"].value) and not found["d_H"].power_law:
        notes.append(
            "The mean distances are too few or grow too slowly to tell a power of N from a power "
            "plus a constant. So d_H was fitted with no constant, and its limit at large N may "
            "lie outside the error. Raise max_nodes or effort."
        )
    if phase and phase.name == "condensed":
        notes.append(
            "These weights give condensed trees, in which one node holds a finite share of the "
            f"links, so the mean distance follows no power law at any size. {phase.note}"
        )
    elif phase and phase.name == "scale-free" and abs(phase.beta - 3) < 0.45:
        notes.append(
            (phase.note or "Near beta = 3 the corrections to scaling fade very slowly.")
            + " So these are effective dimensions, and their limits at large N may lie outside "
            "the errors."
        )
    elif phase and phase.name == "generic" and 0.98 < phase.phi0 < 1 and phase.beta < 3.5:
        notes.append(
            "These weights are nearly scale-free, so the dimensions reach their limits only on "
            "very large trees. Raise max_nodes to see whether the estimates still drift."
        )
    return [Diagnostic("poor-fit", note) for note in notes]


def _on_slow_growth(slope: Dimension) -> list[Diagnostic]:
    """Warn if distances that follow no power of N do not follow log N either."""
    message = (
        "The mean distance grows neither as a power of N nor steadily as log N. Its last slopes "
        f"against ln N are {', '.join(f'{each:.2g}' for each in slope.local[-3:]) or 'unknown'}. "
        "If they fall towards 0, the trees are condensed around one hub. Otherwise raise max_nodes "
        "or effort."
    )
    return [Diagnostic("poor-fit", message)] if np.isnan(slope.value) else []


def dimensions(
    key: Key,
    weights: WeightsLike | Ensemble = None,
    *,
    max_nodes: int = 2**18,
    effort: float = 1.0,
    progress: bool | None = None,
    max_time: float | None = None,
) -> Dimensions:
    """Measure the Hausdorff dimension d_H and the spectral dimension d_s of random trees.

    The mean distance on trees of N nodes grows as `N**(1 / d_H)`. The probability that a random
    walk is back at its start after T steps falls as `T**(-d_s / 2)`. Both are averaged over exact
    draws of up to seven sizes, each 4 times the last, and no prediction of the theory enters the
    fits. `theory.phase` gives the values that Burda, Correia and Krzywicki (2001) predict.

    In condensed trees one node holds a finite share of all links. Their d_s is measured in the
    limit of large N (Jonsson and Stefánsson, 2010), by importance sampling of the branches that
    hang from that node. The branches have up to about 4 times `max_nodes` nodes.

    If an error exceeds 15% of its value, no power law is claimed and the value is NaN. Let the
    degree distribution fall as `n**(-beta)`. At beta = 3 the power laws have logarithmic
    corrections, and the distances in condensed trees follow no power law, so `power_law` is False
    in both cases. It is also False if the distances could only be fitted without an added constant,
    as for beta = 2.1. Then, and within 0.45 of beta = 3, the limit at large N may lie outside the
    error. All these cases warn.

    The distances in causal trees are first tested for growth as a ln N + b. If they pass, d_H is
    inf, and `logarithmic_slope` holds a. If they level off, d_H is NaN, with a warning.

    Args:
        key: a JAX random key.
        weights: the weights of the degrees, as for `Trees`. By default all labelled trees are
            equally likely. It may also be `Trees`, `CausalTrees` or `GrowingTrees` of any size,
            with no link weights or terms.
        max_nodes: the number of nodes of the largest trees, which must be at least 64. For
            `CausalTrees` with weights that are not uniform, it is lowered to the ensemble's own
            size or to 2**14, whichever is larger, since their tables are slow to build.
        effort: a factor on the number of trees.
        progress: as for `sample`.
        max_time: the seconds after which the job ends, with a warning. d_H is then fitted to the
            sizes that were finished, and d_s is NaN.

    Returns:
        An object with these attributes.

        - `hausdorff`: the estimate of d_H.
        - `spectral`: the estimate of d_s from the return probability.
        - `spectral_from_eigenvalues`: a second estimate of d_s on the same trees, from the number
          of small eigenvalues of the normalised Laplacian.
        - `spectral_at_short_times`: for condensed trees, the effective d_s before the limit sets
          in. Otherwise it is None.
        - `logarithmic_slope`: for causal trees whose distances grow more slowly than a power, the
          slope of the mean distance against ln N. Otherwise it is None.
        - `notes`: the text of each warning.

        Each estimate has these attributes in turn.

        - `value` and `error`: the dimension and its error. The error covers the noise, and the
          drift of the fit with its range and with the size of the trees.
        - `power_law`: False if there is no power law, so that `value` is at most an effective one.
        - `scale`: what `window` and `scales` count, which is "nodes", "time" or "1 / eigenvalue".
        - `window`: the first and the last scale of the fit.
        - `scales`, `local` and `local_errors`: arrays of the scales, of the dimension that the
          local slope gives at each, and of its error. `plot.local_slopes` draws them.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> found = jg.dimensions(jax.random.key(0), max_nodes=2**14, effort=0.1)
        >>> round(found.hausdorff.value)
        2
    """
    seed, given = bits.seed(key), weights
    max_nodes = checks.size("nodes", checks.integer("max_nodes", max_nodes, 4 * _SMALLEST))
    causal, weights, max_nodes = _kind_and_weights(given, max_nodes)
    effort = checks.number("effort", effort, above=0)
    checks.fits_in_memory("The largest trees", 1500 * max_nodes, "Lower max_nodes.")
    phase = None if causal else phase_if_known(weights)
    capacity = _BRANCH_CAPACITY * max_nodes
    if (law := _offspring_law(weights, phase, capacity)) is not None:
        checks.fits_in_memory("The largest branches", 1000 * capacity, "Lower max_nodes.")
    sizes = np.array(
        [size for step in range(6, -1, -1) if (size := max_nodes >> 2 * step) >= _SMALLEST]
    )
    # The number of trees falls as 1 / sqrt(size), except at the largest size, and is at least 16.
    counts = _NODES_FOR_DISTANCES * max_nodes / np.sqrt(sizes) / np.sqrt(sizes[:-1]).sum()
    counts = np.maximum(effort * np.append(counts[:-1], _LARGEST_TREES), 16)
    checks.fits_in_memory("The measurements", 32 * counts.sum(), "Lower effort.")
    kind = "causal" if causal else "trees"
    ensembles = [spec_of(trees_near(kind, int(size), weights)) for size in sizes]
    distances, cut_short = list[tuple](), []
    returns = counted = exponents.UNKNOWN
    early = None
    with Job(progress=progress, deadline=deadline_of(max_time)) as job:
        job.progress.stage("measuring", float(counts @ sizes), "nodes")
        try:
            curves = _measure(seed, ensembles, counts, law is None, distances, job)
            if law is None:
                returns = exponents.spectral([pair[0] for pair in curves], "time")
                counted = exponents.spectral([pair[1] for pair in curves], "1 / eigenvalue")
            else:
                returns, counted, early = _from_branches(seed, law, capacity, effort, job)
        except OutOfTime:
            cut_short = [
                job.cut_short(f"after {len(distances)} of {len(sizes)} sizes, with no d_s")
            ]
    by_size = np.reshape(distances, (-1, 3)).T
    hausdorff = exponents.hausdorff(*by_size)
    found = {} if cut_short else {"d_s from returns": returns, "d_s from eigenvalues": counted}
    slope = exponents.logarithmic(*by_size) if causal else None
    if slope:
        value = np.inf if np.isfinite(slope.value) else np.nan
        hausdorff = replace(
            hausdorff, value=value, error=np.nan, power_law=False, window=slope.window
        )
        diagnostics = cut_short + _on_slow_growth(slope) + _diagnose(None, found)
    else:
        diagnostics = cut_short + _diagnose(phase, {"d_H": hausdorff} | found)
    reporting.warn(diagnostics)
    # A phase has a note where whole trees follow no pure power law: if condensed, and at beta = 3.
    if phase and phase.note:
        hausdorff = replace(hausdorff, power_law=False)
        if law is None:
            returns, counted = (replace(each, power_law=False) for each in (returns, counted))
    return Dimensions(hausdorff, returns, counted, reporting.messages(diagnostics), early, slope)
