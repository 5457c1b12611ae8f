"""Choose burn-in and spacing from a pilot run of other chains, which are then thrown away.

The spacing is doubled until, over a window of draws, successive values are nearly uncorrelated
and show no drift. The pilot does not depend on the number of chains, devices or hosts.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxgraphs import observables
from jaxgraphs.compute import bits
from jaxgraphs.ensembles import Ensemble
from jaxgraphs.graphs import Graphs, as_batch
from jaxgraphs.mcmc.sampler import Sampler
from jaxgraphs.observables import catalogue
from jaxgraphs.runs import starts, walking
from jaxgraphs.runs.checkpoints import Job
from jaxgraphs.runs.progress import Progress

_WINDOW = 10
_CORRELATION = 0.3
_LONGEST_SPACING = 512  # attempts for each link


class Pace(NamedTuple):
    burn_in: int
    spacing: int
    settled: bool  # False if the pilot gave up


def _is_mixed(trace: np.ndarray) -> bool:
    """`trace` is [chains, draws]. Chains that disagree count as correlation."""
    centred = trace - trace.mean()
    variance = (centred**2).mean()
    correlation = 1 - (np.diff(trace) ** 2).mean() / (2 * variance)
    change = centred[:, : _WINDOW // 2].mean(axis=1) - centred[:, _WINDOW // 2 :].mean(axis=1)
    return correlation < _CORRELATION and abs(change.mean()) <= 4 * change.std() / len(trace) ** 0.5


def choose_pace(
    seed: Array,
    ensemble: Ensemble,
    sampler: Sampler,
    start: Any,
    watched: Iterable[catalogue.Function],
    job: Job,
    progress: Progress,
) -> Pace:
    geometry = observables.mean_distance if ensemble._tree else observables.assortativity
    functions = dict.fromkeys([*watched, observables.max_degree, observables.leaves, geometry])
    chains = int(np.clip(2**20 // ensemble.links, 8, 32))
    indices, seed = np.arange(chains, dtype=np.uint32), bits.round_seed(seed, 2**32 - 1)
    if "pilot_step" in job.state:
        graphs, step = walking.unpack(job.state, ensemble), int(job.state["pilot_step"])
        spacing = int(job.state["pilot_spacing"])
    else:
        given = len(as_batch(start)) if isinstance(start, Graphs) else chains
        graphs, step = starts.begin(seed, ensemble, start, indices, given), 0
        spacing = max(1 << ensemble.links.bit_length(), 32, sampler.grain)
    pilot = walking.Walkers(sampler, seed, indices, graphs, step)
    in_equilibrium = ensemble._exact and isinstance(start, str) and start == "auto"
    progress.stage("tuning", None, "moves")
    while True:
        rows = []
        for _ in range(_WINDOW):
            for moves in pilot.walk_to(pilot.step + spacing):
                progress.advance(moves)
                job.tick()
            rows.append(catalogue.measure(functions, pilot.graphs))
        traces = np.nan_to_num(np.array(rows, float).transpose(1, 2, 0), posinf=0, neginf=0)
        varying = [trace for trace in traces if np.ptp(trace) > 1e-5 * np.abs(trace).max()]
        settled = all(map(_is_mixed, varying)) if varying else spacing >= 32 * ensemble.links
        if settled or spacing >= _LONGEST_SPACING * max(ensemble.links, sampler.grain // 4):
            return Pace(0 if in_equilibrium else pilot.step, spacing, settled)
        spacing *= 2
        job.state = walking.pack(pilot.graphs) | {
            "pilot_step": pilot.step,
            "pilot_spacing": spacing,
        }


def equilibrate(
    seed: Array,
    ensemble: Ensemble,
    move: str,
    start: Any,
    chains: int,
    watched: Iterable[catalogue.Function],
    job: Job,
    progress: Progress,
) -> tuple[Graphs, bool]:
    """Graphs in equilibrium, and whether the pilot could confirm that."""
    indices = np.arange(chains, dtype=np.uint32)
    graphs = starts.begin(seed, ensemble, start, indices, chains)
    if ensemble._exact and move == "auto":
        return graphs, True
    sampler = Sampler(ensemble, move)
    pace = choose_pace(seed, ensemble, sampler, start, watched, job, progress)
    walkers = walking.Walkers(sampler, seed, indices, graphs)
    progress.stage("burn-in", pace.burn_in * chains, "moves")
    for made in walkers.walk_to(pace.burn_in):
        progress.advance(made)
        job.tick()
    return walkers.graphs, pace.settled
