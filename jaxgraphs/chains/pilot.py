"""The pilot run: a warm-up of a few chains of graphs, which are then thrown away.

The real chains take their burn-in and spacing from the pilot. They have no say in when it stops, so
their draws are not biased by that choice. The pilot does not depend on the number of real chains,
devices or hosts.

`Pilot.run` makes the run. `Pilot.check_start` makes a short one to test a user's own start, and
`equilibrate` uses one to bring new chains to equilibrium. The starts are graphs that lie far apart.
Some are built from their degrees, and a `Climber` finds others by maximising the ensemble's terms.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxgraphs import observables
from jaxgraphs.backend import bits
from jaxgraphs.base.types import Seed
from jaxgraphs.chains import climbs, migrations, starts, warmup
from jaxgraphs.chains.climbs import Climber
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job
from jaxgraphs.chains.starts import Start
from jaxgraphs.chains.warmup import History, Limits, Position, Trial
from jaxgraphs.diagnostics import mixing
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage.records import As, Record, SavedGraphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import catalogue
from jaxgraphs.observables.registry import Function
from jaxgraphs.samplers.factors import LINK_WEIGHT
from jaxgraphs.samplers.sampler import Sampler

# The pilot has 32 chains, which is enough to compare the starts. Large graphs get as few as 8, so
# that all chains together hold about this many links.
_CHAINS, _FEWEST_CHAINS, _LINKS_IN_ALL = 32, 8, 2**20
# The longest spacing, in attempts for each link. A longer one would make a run far too slow.
_LAST_SPACING = 512
# If no scalar varies at this spacing, in the same unit, the ensemble is taken to fix them all.
_CONSTANT_SPACING = 32
# A pilot that only checks a user's start has fewer chains. It may take a twentieth of the moves of
# the run itself, or `_FREE_MOVES` if that is more. Those take a fraction of a second on a CPU.
_CHECKING_CHAINS, _CHECKING_SHARE, _FREE_MOVES = 15, 20, 2**26
_USUAL_BURN_IN = 10  # spacings that a pilot takes at least, for an estimate of the time left
_RELAXING = 7  # spacings, in which most starts come within the noise of a window
# The pilot's own stream of random numbers. The run's draws use the streams from 0 upwards.
_STREAM = 2**32 - 1


def monitored(
    spec: Spec, swaps: bool, besides: Mapping[str, Function] | None = None
) -> dict[str, Function]:
    """Return the scalars by which convergence is judged, apart from those in `besides`.

    They are cheap scalars of the degrees and of the wiring, the terms, and last the link weight.
    `swaps` says that the moves keep every degree.

    A name that is already taken by another function gets a suffix.
    """
    wiring = observables.mean_distance if spec.tree else observables.assortativity
    functions = [observables.max_degree, observables.leaves, wiring]
    if spec.given and spec.given.joint:
        # The assortativity is fixed. The links within two arbitrary halves change in any graph.
        halves = np.random.default_rng(0).permutation(spec.nodes) % 2
        functions = [observables.clustering, observables.matching_links(halves, "in_halves")]
    elif swaps or spec.given:
        functions = [wiring]
    if spec.fugacity and not swaps:
        functions.append(observables.links)
    named = [(each.__name__, each) for each in functions]
    named += [(term.name, term.function) for term in spec.terms]
    if spec.link_table is not None:
        named.append((LINK_WEIGHT, climbs.link_weight(spec)))
    found, besides = dict[str, Function](), besides or {}
    for name, function in named:
        if function not in (*besides.values(), *found.values()):
            label = f"{name} (built in)" if name in besides else name
            found[f"{label} (term)" if label in found else label] = function
    return found


def chains_for(spec: Spec, starts: int, most: int = _CHAINS) -> int:
    """Return the number of chains of a pilot that has this many starts."""
    chains = np.clip(_LINKS_IN_ALL // spec.links, _FEWEST_CHAINS, max(most, 2 * starts))
    return max(int(chains), starts)


@dataclass
class PilotState(Record):
    """What a checkpoint stores of a pilot, each time that the warm-up doubles the spacing."""

    step: Annotated[int, As("pilot_step")]
    spacing: Annotated[int, As("pilot_spacing")]
    # The step and the spacing at which the starts were first seen to stay apart, or else zeros.
    stuck_since: Annotated[Int[np.ndarray, "2"], As("pilot_steady")]
    graphs: SavedGraphs
    has_climbs: Annotated[bool, As("pilot_climbs")] = True  # marks the format for `migrations`
    history: Annotated[History | None, As("pilot_steps", "pilot_values")] = None


@dataclass(frozen=True)
class Pilot:
    """A pilot run for chains that are to begin at `start` and to measure `measured`."""

    seed: Seed
    spec: Spec
    sampler: Sampler
    start: Start
    move: str
    measured: dict[str, Function]
    job: Job
    is_saved: bool = True  # False if the job's checkpoint holds another state meanwhile

    @property
    def swaps(self) -> bool:
        return self.move == "swap"

    @property
    def climber(self) -> Climber:
        return Climber(self.job, self.move, self.sampler.schedule)

    @property
    def functions(self) -> dict[str, Function]:
        return self.measured | monitored(self.spec, self.swaps, self.measured)

    @property
    def limits(self) -> Limits:
        """The range of spacings to try. The first renews each link about once.

        A sampler with wrappers moves in blocks of `step_multiple` steps. A spacing is then at least
        one block, and may grow to at least 128 blocks.
        """
        spec, block = self.spec, self.sampler.step_multiple
        return Limits(
            first_spacing=max(1 << spec.typical_links.bit_length(), 32, block),
            last_spacing=_LAST_SPACING * max(spec.links, block // 4),
            constant_spacing=_CONSTANT_SPACING * spec.links,
        )

    def limits_from(self, spacing: int) -> Limits:
        """Return `limits` for chains that are known to need about this spacing.

        No shorter windows then come first, so the starts get longer to relax before the first.
        """
        limits = self.limits
        blocks = max(round(spacing / limits.first_spacing), 1)
        return limits._replace(first_spacing=blocks * limits.first_spacing, discarded=_RELAXING)

    def _monitor(self, driver: Driver[Graphs]) -> dict[str, np.ndarray]:
        functions, seed = self.functions, bits.round_seed(driver.seed, driver.step % 2**32)
        # The driver pads the batch with copies, so that all devices have as many chains.
        values = driver.without_copies(catalogue.measure(functions.values(), driver.state, seed))
        return dict(zip(functions, values, strict=True))

    def _save(self, driver: Driver[Graphs], position: Position) -> None:
        if self.is_saved:
            graphs = SavedGraphs.of(driver.without_copies(driver.state))
            spacing, stuck_since, history = position
            state = PilotState(driver.step, spacing, np.array(stuck_since), graphs, True, history)
            self.job.keep(lambda: state)

    def run(
        self, limits: Limits, most_chains: int = _CHAINS, afterwards: float = 0
    ) -> tuple[Trial, Graphs]:
        """Warm the pilot's chains up. Returns what that found, and their last graphs.

        `afterwards` is as for `warmup.warm_up`.
        """
        spec, seed = self.spec, bits.round_seed(self.seed, _STREAM)
        names = starts.overdispersed_names(spec, self.start, self.climber)
        chains = chains_for(spec, len(names), most_chains)
        graphs = starts.overdispersed(seed, spec, self.start, self.climber, chains)
        upgrade = functools.partial(migrations.of_pilot, spec)
        step, position = 0, None
        if saved := self.is_saved and self.job.recovered(PilotState, upgrade):
            graphs, step = saved.graphs.restore(spec), saved.step
            position = Position(saved.spacing, tuple(saved.stuck_since.tolist()), saved.history)
        self.job.progress.stage("tuning", None, "moves")
        driver = Driver.start(self.sampler, seed, graphs, self.job, step)
        save = functools.partial(self._save, driver)
        trial = warmup.warm_up(driver, self._monitor, names, limits, position, save, afterwards)
        if starts.is_in_equilibrium(spec, self.start):
            trial = trial._replace(result=replace(trial.result, burn_in=0))
        return trial, driver.without_copies(driver.state)

    def burn_in(self, trial: Trial) -> int:
        """Return the burn-in for chains that measure what the pilot did.

        It follows from the measured relaxation. But it is at least the L ln L steps after which
        each of L links has been tried, and never longer than the pilot.
        """
        links, block = max(self.spec.typical_links, 1), self.limits.first_spacing
        steps = max(trial.relaxation(), links * math.log(links))
        return min(math.ceil(steps / block) * block, trial.result.burn_in)

    def check_start(self, moves: int) -> tuple[bool, str]:
        """Return whether chains from a user's start meet those from others, and if not why not.

        This is for a run of `moves` moves in all, whose burn-in and spacing the user has set. If
        that leaves too few moves for a test, the result is False with no reason, and the run warns
        that its start could not be confirmed. If no other start can be built, more moves would not
        help. The result is then True, and only the run's own tests of drift remain.
        """
        budget = max(moves // _CHECKING_SHARE, _FREE_MOVES // self.sampler.kernel.cost)
        limits = self.limits._replace(max_steps=budget // _CHECKING_CHAINS, constant_spacing=0)
        if limits.max_steps < limits.least_steps:
            return False, ""
        is_alone = len(starts.overdispersed_names(self.spec, self.start, self.climber)) < 2
        separation = "" if is_alone else self.run(limits, _CHECKING_CHAINS)[0].separation
        return not separation, separation


class Equilibrium(NamedTuple):
    """Graphs that should be in equilibrium."""

    graphs: Graphs
    disagreement: str = ""  # the evidence that they are not, if there is any


@dataclass
class BurnIn(Record):
    """What a checkpoint stores of the chains of `equilibrate`, once the pilot has ended."""

    steps: Annotated[int, As("burn_in_steps")]
    step: Annotated[int, As("burn_in_step")]
    failure: Annotated[str, As("burn_in_failure")]  # why the pilot did not converge, or ""
    starts: Annotated[str, As("burn_in_starts")]  # their names, one on each line
    graphs: SavedGraphs


def equilibrate(
    seed: Seed,
    spec: Spec,
    move: str,
    start: Start,
    chains: int,
    measured: dict[str, Function],
    job: Job,
    sampler: Sampler | None = None,
) -> Equilibrium:
    """Return one graph in equilibrium for each chain.

    They are exact draws if there are any. Otherwise chains run from overdispersed starts for a
    pilot's burn-in, and the starts are then compared. They use `sampler`, if one is given.
    """
    indices, swaps = np.arange(chains, dtype=np.uint32), move == "swap"
    if (drawn := starts.exact_reference(seed, spec, start, swaps, indices)) is not None:
        return Equilibrium(drawn)
    first = functools.partial(starts.overdispersed, seed, spec, start, Climber(job, move), chains)
    if starts.is_in_equilibrium(spec, start):
        return Equilibrium(first())
    pilot = Pilot(seed, spec, sampler or Sampler(spec, move), start, move, measured, job)
    if (state := job.recovered(BurnIn)) is None:
        trial, _ = pilot.run(pilot.limits, afterwards=_USUAL_BURN_IN * chains)
        names = "\n".join(trial.window.starts)
        state = BurnIn(trial.result.burn_in, 0, trial.failure, names, SavedGraphs.of(first()))
    driver = Driver.start(pilot.sampler, seed, state.graphs.restore(spec), job, state.step)
    job.keep(lambda: state)
    job.progress.stage("burn-in", (state.steps - state.step) * chains, "moves")
    for _ in driver.chunks(state.steps - state.step):
        state.step, state.graphs = driver.step, SavedGraphs.of(driver.without_copies(driver.state))
    graphs = state.graphs.restore(spec)
    if state.failure:
        return Equilibrium(graphs, state.failure)
    functions = monitored(spec, swaps)
    values = np.nan_to_num(catalogue.measure(functions.values(), graphs))[..., None]
    traces = dict(zip(functions, values, strict=True))
    return Equilibrium(graphs, mixing.compare_starts(traces, state.starts.splitlines())[1])
