"""Choose burn-in and spacing from a pilot run of other chains, which are then thrown away.

The spacing is doubled until, over a window of draws, successive values are nearly uncorrelated,
show no drift, and agree between the starts. The pilot does not depend on the number of chains,
devices or hosts.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxgraphs import observables
from jaxgraphs.backend import bits, placement
from jaxgraphs.base.types import Seed
from jaxgraphs.chains import climbs, driver, starts
from jaxgraphs.chains.climbs import Climber
from jaxgraphs.chains.starts import Start
from jaxgraphs.diagnostics import mixing
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage.checkpoints import Job
from jaxgraphs.io.storage.records import Chains
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.entries import Function
from jaxgraphs.samplers.factors import LINK_WEIGHT
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows.sample import convergence
from jaxgraphs.workflows.sample.state import Pace, PilotState

_WINDOW, _WARM_UP = 10, 3  # spacings
_CORRELATION = 0.3
_LONGEST_SPACING = 512  # attempts for each link
_PATIENCE = 16  # times the spacing at which each group is steady, for the groups to meet
_APART = 3  # standard deviations within a group
_AGREEMENT = 1e-3  # the p-value under which the pilot goes on
_CHECKING = 15  # chains, where the pilot only checks a start
_FREE_MOVES = 2**26  # about a quarter of a second


def watched(
    spec: Spec, swaps: bool, besides: Mapping[str, Function] | None = None
) -> dict[str, Function]:
    """Cheap scalars of the degrees and of the wiring, and the terms: mixing is judged by them.

    Those among the named functions `besides` are left out.
    """
    wiring = observables.mean_distance if spec.tree else observables.assortativity
    functions = [wiring] if swaps else [observables.max_degree, observables.leaves, wiring]
    functions += [observables.links] * (bool(spec.fugacity) and not swaps)
    named = [(each.__name__, each) for each in functions]
    named += [(term.name, term.function) for term in spec.terms]
    if spec.link_table is not None:
        named.append((LINK_WEIGHT, climbs.link_weight(spec)))
    found, besides = dict[str, Function](), besides or {}
    for name, function in named:
        if function not in (*besides.values(), *found.values()):
            found[name + " (built in)" * (name in besides) + " (term)" * (name in found)] = function
    return found


def _is_mixed(trace: np.ndarray) -> bool:
    """`trace` is [chains, draws]. Chains that disagree count as correlation."""
    correlation = 1 - (np.diff(trace) ** 2).mean() / (2 * trace.var())
    change = trace[:, : _WINDOW // 2].mean(axis=1) - trace[:, _WINDOW // 2 :].mean(axis=1)
    return correlation < _CORRELATION and abs(change.mean()) <= 4 * change.std() / len(trace) ** 0.5


class Window(NamedTuple):
    traces: dict[str, np.ndarray]  # those that vary, as [chains, draws]
    names: list[str]  # of the starts

    def _groups(self, trace: np.ndarray) -> np.ndarray:
        return np.arange(len(trace)) % max(len(self.names), 1)

    def _own_means(self, trace: np.ndarray) -> np.ndarray:
        groups = self._groups(trace)
        return (np.bincount(groups, trace.mean(axis=1)) / np.bincount(groups))[groups, None]

    def is_steady(self) -> bool:
        """Whether each group has mixed within itself."""
        rests = [(trace - self._own_means(trace), trace) for trace in self.traces.values()]
        return all(_is_mixed(rest) for rest, trace in rests if np.ptp(rest) > 1e-5 * np.ptp(trace))

    def is_settled(self) -> bool:
        return all(
            _is_mixed(trace) and mixing.between_groups(trace, self._groups(trace)) > _AGREEMENT
            for trace in self.traces.values()
        )

    def span(self, name: str) -> tuple[float, float] | None:
        """The means of the lowest phase and of the highest, if they lie plainly apart.

        A chain may change its phase now and then, so the spread is taken from its usual step.
        """
        if (trace := self.traces.get(name)) is None:
            return None
        values, spread = trace[:, _WINDOW // 2 :], np.quantile(np.abs(np.diff(trace)), 0.6)
        low, high = np.quantile(values, [0.02, 0.98])
        if high - low <= 2 * _APART * spread:
            return None
        near = max(3 * spread, (high - low) / 16)
        return values[values <= low + near].mean(), values[values >= high - near].mean()

    def disagreement(self) -> str:
        """In words, if some groups lie plainly apart."""
        for name, trace in self.traces.items():
            means = self._own_means(trace)
            if np.ptp(means) > _APART * (trace - means).std():
                return convergence.contrast(name, trace, self._groups(trace), self.names)
        return ""


class Trial(NamedTuple):
    pace: Pace
    apart: str  # how the starts differ, if they stayed apart
    window: Window  # the last
    graphs: Graphs
    is_steady: bool = False  # the starts stayed apart, and the pace is that of each by itself


@dataclass
class Pilot:
    seed: Seed
    spec: Spec
    sampler: Sampler
    start: Start
    move: str
    measured: dict[str, Function]
    job: Job
    spacings: tuple[int, int] | None = (
        None  # the first and last of a second pilot, which is not saved
    )

    @property
    def swaps(self) -> bool:
        return self.move == "swap"

    @property
    def climber(self) -> Climber:
        return Climber(self.move, self.sampler.schedule, self.job)

    @property
    def _first_spacing(self) -> int:
        usual = max(1 << self.spec.typical_links.bit_length(), 32, self.sampler.step_multiple)
        return self.spacings[0] if self.spacings else usual

    @property
    def _last_spacing(self) -> int:
        usual = _LONGEST_SPACING * max(self.spec.links, self.sampler.step_multiple // 4)
        return self.spacings[1] if self.spacings else usual

    def _warm_up(self, names: list[str]) -> int:
        return _WARM_UP * self._first_spacing * (len(names) > 1)

    def _walk(self, walkers: driver.Walkers, steps: int) -> None:
        for moves in walkers.walk_to(walkers.step + steps):
            self.job.advance(moves)

    def _begin(self, most_chains: int) -> tuple[driver.Walkers, list[str], int, tuple[int, int]]:
        """The walkers, the names of their starts, and the spacing and `steady` of the state."""
        spec, saved = self.spec, None if self.spacings else self.job.recovered(PilotState)
        groups = len(starts.compared(spec, self.start, self.climber))
        chains = max(int(np.clip(2**20 // spec.links, 8, max(most_chains, 2 * groups))), groups)
        indices, seed = np.arange(chains, dtype=np.uint32), bits.round_seed(self.seed, 2**32 - 1)
        graphs, names = starts.with_rivals(seed, spec, self.start, self.climber, chains)
        self.job.progress.stage("tuning", None, "moves")
        # An earlier release's pilot knew only the starts that are built from degrees.
        had_others = saved and not saved.has_climbs and (spec.is_weighted or spec.degrees_are_fixed)
        if saved is None or saved.steady is None or had_others:
            walkers = driver.Walkers(self.sampler, seed, *placement.filled((indices, graphs)))
            # The first fall from a far start would otherwise pass for drift, and double the run.
            self._walk(walkers, self._warm_up(names))
            return walkers, names, self._first_spacing, (0, 0)
        indices, graphs = placement.filled((indices, saved.chains.graphs(spec)))
        walkers = driver.Walkers(self.sampler, seed, indices, graphs, saved.step)
        return walkers, names, saved.spacing, (int(saved.steady[0]), int(saved.steady[1]))

    def _window(self, walkers: driver.Walkers, names: list[str], spacing: int) -> Window:
        functions, rows = self.measured | watched(self.spec, self.swaps, self.measured), []
        for _ in range(_WINDOW):
            self._walk(walkers, spacing)
            seed = bits.round_seed(walkers.seed, walkers.step % 2**32)
            values = catalogue.measure(functions.values(), walkers.graphs, seed)
            rows.append([each[: walkers.chains] for each in values])
        traces = np.nan_to_num(np.array(rows, float).transpose(1, 2, 0), posinf=0, neginf=0)
        return Window(
            {n: t for n, t in zip(functions, traces, strict=True) if convergence.varies(t)}, names
        )

    def _save(self, walkers: driver.Walkers, spacing: int, steady: tuple[int, int]) -> None:
        if not self.spacings:
            state = PilotState(
                walkers.step, spacing, Chains.of(walkers.own_graphs()), np.array(steady), True
            )
            self.job.keep(state)

    def choose_pace(self) -> Trial:
        (walkers, names, spacing, steady), links = self._begin(32), self.spec.links
        in_equilibrium = starts.is_in_equilibrium(self.spec, self.start)
        while True:
            window = self._window(walkers, names, spacing)
            settled = window.is_settled() if window.traces else spacing >= 32 * links
            apart = "" if settled else window.disagreement()
            if not (apart and window.is_steady()):
                steady = (0, 0)
            elif not any(steady):
                steady = (walkers.step, spacing)
            # A second pilot's first window spans several crossings. If the starts are still plainly
            # apart, its bias does not join them, and doubling could take hours.
            last = spacing >= self._last_spacing or bool(self.spacings and apart)
            if any(steady) and (last or spacing >= _PATIENCE * steady[1]):
                # A longer run would gain nothing.
                return Trial(Pace(*steady, False), apart, window, walkers.own_graphs(), True)
            if settled or last:
                burn_in = 0 if in_equilibrium else walkers.step - self._warm_up(names)
                return Trial(Pace(burn_in, spacing, settled), apart, window, walkers.own_graphs())
            spacing *= 2
            self._save(walkers, spacing, steady)

    def check_start(self, moves: int) -> tuple[bool, str]:
        """Whether a user's start meets the others, and if not how they differ.

        This is for a run of `moves` that needs no pace, so it may take a twentieth as many.
        """
        budget = max(moves // 20, _FREE_MOVES // self.sampler.kernel.cost) // _CHECKING
        if budget < (_WARM_UP + _WINDOW) * self._first_spacing:
            return False, ""
        (walkers, names, spacing, _), apart = self._begin(_CHECKING), ""
        while len(names) > 1:
            window = self._window(walkers, names, spacing)
            apart, spacing = window.disagreement(), 2 * spacing
            if walkers.step + _WINDOW * spacing > budget or (not apart and window.is_steady()):
                break
            self._save(walkers, spacing, (0, 0))
        return not apart, apart


class Equilibrium(NamedTuple):
    graphs: Graphs
    doubt: str  # why they may not be in equilibrium, if they may not


def equilibrate(
    seed: Seed,
    spec: Spec,
    move: str,
    start: Start,
    chains: int,
    measured: dict[str, Function],
    job: Job,
) -> Equilibrium:
    """Exact draws, or chains from far-apart starts after a burn-in, and compared."""
    indices, swaps = np.arange(chains, dtype=np.uint32), move == "swap"
    if (drawn := starts.exact_rivals(seed, spec, start, swaps, indices)) is not None:
        return Equilibrium(drawn, "")
    graphs, names = starts.with_rivals(seed, spec, start, Climber(move, job=job), chains)
    if starts.is_in_equilibrium(spec, start):
        return Equilibrium(graphs, "")
    sampler = Sampler(spec, move)
    pilot = Pilot(seed, spec, sampler, start, move, measured, job)
    pace, doubt, *_ = pilot.choose_pace()
    walkers = driver.Walkers(sampler, seed, indices, graphs)
    job.progress.stage("burn-in", pace.burn_in * chains, "moves")
    for made in walkers.walk_to(pace.burn_in):
        job.advance(made)
    if not pace.settled:
        return Equilibrium(walkers.graphs, doubt or "the pilot run gave up at its longest spacing")
    functions, groups = watched(spec, swaps), indices % max(len(names), 1)
    found = catalogue.measure(functions.values(), walkers.graphs)
    for name, values in zip(functions, np.nan_to_num(found)[..., None], strict=True):
        if mixing.between_groups(values, groups) < mixing.FALSE_ALARM / len(functions):
            return Equilibrium(walkers.graphs, convergence.contrast(name, values, groups, names))
    return Equilibrium(walkers.graphs, "")
