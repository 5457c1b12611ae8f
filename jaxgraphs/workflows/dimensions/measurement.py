"""The Hausdorff and spectral dimensions of an ensemble of trees, by finite-size scaling."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxgraphs import observables, theory
from jaxgraphs.backend import bits, devices
from jaxgraphs.base import checks
from jaxgraphs.base.types import Key, Seed
from jaxgraphs.chains.progress import Progress
from jaxgraphs.diagnostics import estimates
from jaxgraphs.ensembles.trees import Trees
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import spectral, tree_spectrum
from jaxgraphs.observables.batching import for_each
from jaxgraphs.samplers import exact
from jaxgraphs.weights import Weights, WeightsLike, as_weights
from jaxgraphs.workflows.dimensions import branches, exponents
from jaxgraphs.workflows.dimensions.exponents import Curve, Dimension

_SMALLEST = 16
_BATCH = 2**22  # nodes
_LARGEST_TREES = 192  # at effort 1
_FOR_DISTANCES = 2000  # the nodes drawn at all smaller sizes, in units of the largest size
_FOR_BRANCHES = 8  # times the largest size: the trees that hold them, which are mostly leaves
_LEAST_HUB = 16  # children. If branches have no room for it, the singular node is too weak.


@dataclass(frozen=True)
class Dimensions:
    hausdorff: Dimension
    spectral: Dimension  # from the return probability
    spectral_from_eigenvalues: Dimension
    notes: list[str]
    spectral_at_short_times: Dimension | None = None  # for condensed trees


def _trees_near(nodes: int, weights: Weights) -> Spec:
    """Weights with gaps allow only some sizes."""
    for extra in range(64):
        try:
            return spec_of(Trees(nodes + extra, weights))
        except ValueError:
            continue
    return spec_of(Trees(nodes, weights))


def _batches(seed: Seed, trees: Spec, count: float) -> Iterator[Graphs]:
    batches = -(-int(count) * trees.nodes // _BATCH)
    size = 2 * -(-int(count) // (2 * batches))
    for batch in range(batches):
        indices = devices.chain_indices(batch * size, size)
        yield exact.draw_by_node_weights(bits.round_seed(seed, trees.nodes), trees, indices)


def _modes(trees: Graphs, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The modes not yet decayed at each time, and those slower than each inverse time."""
    returns = spectral.probability_and_error(None, None, trees, scales)[0]
    counts = for_each(tree_spectrum.modes_below, trees, (), (tree_spectrum.levels_of(scales),))
    return np.asarray(returns, float) * trees.nodes - 2, 2 * (np.asarray(counts, float) - 1)


def _children(weights: Weights, nodes: int) -> np.ndarray | None:
    """Their law in the branches of condensed trees, up to a hub that fills half of `nodes`."""
    try:
        most = int(nodes * theory.phase(weights).singular_fraction / 2)
    except ValueError:
        return None
    law = theory.limiting_degree_distribution(weights, most)[1:] if most > _LEAST_HUB else None
    return law if law is not None and law[1:].any() else None


def _from_branches(
    seed: Seed, law: np.ndarray, nodes: int, effort: float, shown: Progress
) -> tuple[Dimension, Dimension, Dimension]:
    """From returns, from eigenvalues and at short times, before the largest hubs have relaxed."""
    scales = 2 ** np.arange(2, nodes.bit_length() - 1)
    modes = branches.modes(seed, law, nodes, scales, effort, shown)
    returns, counts = (Curve(nodes, scales, each) for each in modes)
    longest = exponents.at_longest(returns, "time"), exponents.at_longest(counts, "1 / eigenvalue")
    return *longest, exponents.at_short_times(returns)


def _caveats(weights: Weights, found: dict[str, Dimension]) -> tuple[list[str], bool]:
    """The phase only says where a power law cannot be trusted."""
    notes = [
        f"No power law was found for {name}: there is none, or max_nodes or effort is too "
        "small. See the local slopes."
        for name, dimension in found.items()
        if not dimension.power_law
    ]
    try:
        phase = theory.phase(weights)
    except ValueError:
        return notes, True
    if phase.name == "condensed":
        notes.append(f"These weights are condensed, so distances have no power law. {phase.note}")
    elif phase.name == "scale-free" and abs(phase.beta - 3) < 0.45:
        notes.append(
            (phase.note or "Near beta = 3 the corrections to scaling fade very slowly.")
            + " These are effective dimensions, and the limit may lie outside their errors."
        )
    elif phase.name == "generic" and 0.98 < phase.phi0 < 1 and phase.beta < 3.5:
        notes.append(
            "These weights are nearly scale-free, so the limit sets in only at very large N."
        )
    return notes, not phase.note


def dimensions(
    key: Key,
    weights: WeightsLike = None,
    *,
    max_nodes: int = 2**18,
    effort: float = 1.0,
    progress: bool | None = None,
) -> Dimensions:
    """Measure d_H and d_s on exact trees of up to `max_nodes` nodes. `effort` scales their number.

    d_H is from the growth of the mean distance with N. d_s is from the return probability and,
    apart, from the count of small eigenvalues, both averaged over the trees. For condensed trees
    both are from the branches of the singular node as N grows, with the rare large ones drawn on
    purpose, up to 4 `max_nodes` nodes.
    """
    seed, weights = bits.seed(key), as_weights(weights)
    max_nodes = checks.size("nodes", checks.integer("max_nodes", max_nodes, 4 * _SMALLEST))
    effort = checks.number("effort", effort, above=0)
    checks.fits_in_memory("The largest trees", 1500 * max_nodes, "Lower max_nodes.")
    if (law := _children(weights, room := _FOR_BRANCHES * max_nodes)) is not None:
        checks.fits_in_memory("The largest branches", 1000 * room, "Lower max_nodes.")
    sizes = np.array(
        [size for step in range(6, -1, -1) if (size := max_nodes >> 2 * step) >= _SMALLEST]
    )
    counts = _FOR_DISTANCES * max_nodes / np.sqrt(sizes) / np.sqrt(sizes[:-1]).sum()
    counts = np.maximum(effort * np.append(counts[:-1], _LARGEST_TREES), 16)
    checks.fits_in_memory("The measurements", 32 * counts.sum(), "Lower effort.")
    ensembles = [_trees_near(int(size), weights) for size in sizes]
    distances, curves = [], []
    with Progress(progress) as shown:
        shown.stage("measuring", float(counts @ sizes), "nodes")
        for place, trees, count in zip(range(-len(sizes), 0), ensembles, counts, strict=True):
            scales = 2 ** np.arange(2, int(1.4 * np.log2(trees.nodes)) + 2)
            lengths = []
            spectra: list[tuple[np.ndarray, np.ndarray]] = []
            for batch in _batches(seed, trees, count):
                lengths.append(np.asarray(observables.mean_distance(batch)))
                if law is None and (place == -1 or (place in (-3, -4) and len(spectra) < 2)):
                    spectra.append(_modes(batch, scales))
                shown.advance(len(batch) * trees.nodes)
            distances.append((trees.nodes, *estimates.mean_and_error(np.concatenate(lengths))))
            if spectra:
                curves.append(
                    [Curve(trees.nodes, scales, modes) for modes in np.concatenate(spectra, axis=1)]
                )
        if law is None:
            returns = exponents.spectral([pair[0] for pair in curves], "time")
            counted, early = (
                exponents.spectral([pair[1] for pair in curves], "1 / eigenvalue"),
                None,
            )
        else:
            returns, counted, early = _from_branches(seed, law, room, effort, shown)
    found = {
        "d_H": exponents.hausdorff(*np.array(distances).T),
        "d_s from returns": returns,
        "d_s from eigenvalues": counted,
    }
    notes, scales_plainly = _caveats(weights, found)
    estimates.announce(notes)
    judged = [replace(each, power_law=each.power_law and scales_plainly) for each in found.values()]
    if law is not None:
        return Dimensions(judged[0], returns, counted, notes, early)
    return Dimensions(judged[0], judged[1], judged[2], notes)
