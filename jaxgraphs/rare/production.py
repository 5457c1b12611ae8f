"""The second part of a search: sample fixed bins in stages, until the errors are small enough.

Each stage runs under one bias, and the transition counts of the last few stages give the next. A
few short trial stages come first, and only correct the rough bias of exploring. The later stages
grow geometrically, and the last two of them give the result.

Once the counting starts, no chain is copied into another, and chains exchange windows only within
their replica. So the replicas are independent, and their spread gives the errors.

A stage is a number of sweeps. `_assess` gives each output bin, which is a bin that the user sees,
an estimate and a status. The `baseline` is what the search's first, unbiased run found.
"""

from typing import NamedTuple

import numpy as np

from jaxgraphs.diagnostics import phases
from jaxgraphs.observables import catalogue
from jaxgraphs.rare import allocation, bin_estimates, initialisation, round_trips, transition_matrix
from jaxgraphs.rare.bin_estimates import (
    LEAST_TRIPS,
    NOT_MIXED,
    NOT_REACHED,
    OK,
    BinEstimates,
    Grouping,
    Tallies,
)
from jaxgraphs.rare.density_of_states import Bias
from jaxgraphs.rare.engine import Counted
from jaxgraphs.rare.round_trips import RoundTrips
from jaxgraphs.rare.search import Search
from jaxgraphs.rare.state import Production, Stage
from jaxgraphs.rare.transition_matrix import TransitionCounts
from jaxgraphs.rare.windows import REPLICAS

# Trial stages begin with the chains spread over the bins, so even two sweeps improve every bin.
_TRIAL_STAGES, _TRIAL_SWEEPS = 5, 2
# The sweeps of the first counted stage, and the factor from one to the next. The last two stages
# then hold over half of all the work, and a search overshoots its goal by at most a half.
_FIRST_SWEEPS, _GROWTH = 4, 1.5
_POOLED = 4  # stages that set the next bias. The later two are counted, and the others show drift.
_LOOKS, _LONG_STAGE = 3, 30  # a stage of 30 sweeps is assessed 3 times, so that it may end early
_MOST_REOPENED = 3  # returns to exploring. Each repeats all the stages, so their number is bounded.


class _Outlook(NamedTuple):
    """What the progress line shows."""

    text: str
    end: int | None  # the expected number of the last sweep


def _sweeps(number: int) -> int:
    """Return the sweeps of stage `number`."""
    counted = number - _TRIAL_STAGES
    return _TRIAL_SWEEPS if counted < 0 else int(_FIRST_SWEEPS * _GROWTH**counted)


def _pooled(number: int) -> list[int]:
    """Return the stages whose counts are pooled after stage `number`. Trial stages stand alone."""
    return list(range(min(max(number - _POOLED + 1, _TRIAL_STAGES), number), number + 1))


def _counts(state: Production, numbers: list[int]) -> list[TransitionCounts]:
    return [each for number in numbers for each in state.stages[number].counts]


def _shares(search: Search, state: Production) -> np.ndarray:
    """Return how much of each part of a full sweep each window makes, as [parts, windows]."""
    full = np.ones((len(search.engine.sweeper.parts), state.windows.number))
    return full if state.shares is None else state.shares


def _open_stage(search: Search, state: Production, bias: Bias) -> None:
    """Begin the present stage. Up to the first counted one, the chains get new graphs."""
    # Graphs on which the observable is undefined have one more bin, after the last.
    number, bins = state.stage, len(state.density.log_probability) + 1
    is_carried = number == _TRIAL_STAGES and state.windows.number > 1
    if number < _TRIAL_STAGES:
        state.window_of = initialisation.from_examples(
            search, state, (number + 0.5) / _TRIAL_STAGES
        )
    elif is_carried:
        state.carriers = state.carriers or initialisation.new_carriers(search, state)
        initialisation.carry(search, state, state.carriers, bias)
        state.carriers = None
        search.job.progress.stage("sampling", None, "moves")
    if number < _TRIAL_STAGES or is_carried:
        chains = len(state.window_of)
        state.round_trips, state.phase = RoundTrips.begin(chains), np.full(chains, -1)
    known = search.state.baseline.phases
    state.stages[number] = Stage(
        trips=np.zeros(bins),
        unmixed=np.zeros(bins),
        sums=np.zeros((2, len(search.request.others), REPLICAS, bins)),
        arrivals=np.zeros(len(known.values) if known else 0),
    )
    state.stages.pop(number - _POOLED - 1, None)
    state.left = _sweeps(number)


def _tally_moves(state: Production, stage: Stage, counted: Counted, typical: int) -> None:
    """Add a sweep's transitions, round trips and acceptances to the stage."""
    assert state.round_trips is not None
    windows, unmixed = state.windows, state.round_trips.unmixed
    bins = windows.bins.reshape(windows.number, -1)[state.window_of[unmixed]]
    np.add.at(stage.unmixed, bins, counted.visits[unmixed])
    stage.unmixed[[typical, -1]] = 0
    anchors = windows.anchors(typical)
    stage.trips[:-1] += state.round_trips.follow(counted.excursions, anchors, typical)
    by_window = [np.bincount(state.window_of, each) for each in counted.acceptance.T]
    stage.counts, stage.acceptance = counted.counts, np.stack(by_window, axis=1)


def _tally_graphs(
    search: Search, state: Production, stage: Stage, bins: np.ndarray, others: list[np.ndarray]
) -> None:
    """Add each chain's phase, and its values of the other observables, to the stage.

    `bins` and each of the `others` have one entry for each chain.
    """
    if known := search.state.baseline.phases:
        functions = search.request.monitored[: known.boxes.shape[-1]]
        scalars = catalogue.measure(functions, search.engine.graphs)
        scalars = search.engine.partition.of_all("the phases", *scalars)
        now = phases.classify(known.boxes, np.nan_to_num(scalars).T)
        arrived, state.phase = round_trips.arrivals(now[:, None], state.phase)
        np.add.at(stage.arrivals, arrived, 1)
    for index, other in enumerate(others):
        cell, defined = (np.arange(len(bins)) % REPLICAS, bins), np.isfinite(other)
        np.add.at(stage.sums[0, index], cell, np.where(defined, other, 0))
        np.add.at(stage.sums[1, index], cell, defined)


def _run(search: Search, state: Production, until: int, outlook: _Outlook) -> None:
    """Run the present stage until `until` of its sweeps are left."""
    engine, windows, density, shares = (
        search.engine,
        state.windows,
        state.density,
        _shares(search, state),
    )
    typical, functions = (
        search.state.baseline.typical_bin(density),
        [*search.request.others.values()],
    )
    bias = density.bias(
        search.request.query.bonus(len(density.log_probability), windows.width), typical
    )
    if state.stage not in state.stages:
        _open_stage(search, state, bias)
    stage = state.stages[state.stage]
    while state.left > until:
        bounds = windows.bounds(state.window_of, state.leaps)
        logs, (values, *others) = search.sweep(
            density, bias, bounds, functions, shares[:, state.window_of]
        )
        counted = engine.count(stage.counts, logs, windows, state.window_of, bias, bounds)
        _tally_moves(state, stage, counted, typical)
        _tally_graphs(search, state, stage, density.locate(values), others)
        parity = engine.state.sweeps % 2
        state.window_of = windows.exchanged(state.window_of, density.locate(values), parity)
        state.left, state.work = state.left - 1, state.work + shares.max(axis=0).mean()
        if state.stage < _TRIAL_STAGES:
            state.leaps = allocation.adapted_leaps(
                state.leaps, stage.acceptance, engine.sweeper.longest_leap
            )
        to_come = outlook.end and (outlook.end - engine.state.sweeps) * engine.latest_moves
        search.job.progress.note(outlook.text, to_come)


def _grouping(search: Search, state: Production) -> Grouping:
    """Assign each bin of the density to the output bin that holds its upper edge."""
    # The last bin is open, so a huge float32 stands for its edge. The bin of undefined graphs,
    # which comes after it, belongs to no output bin.
    tops = search.variable.observed(np.append(state.density.edges, np.float32(3.2e38)))
    return Grouping(np.append(state.output.locate(tops), -1), len(state.output.values))


def _assess(
    search: Search, state: Production, earlier: list[int], later: list[int]
) -> BinEstimates:
    """Estimate the output bins from the `later` stages. The `earlier` ones only show drift."""
    baseline, counted = search.state.baseline, [state.stages[number] for number in later]
    columns = zip(*((each.trips, each.unmixed, each.sums) for each in counted), strict=True)
    found = bin_estimates.assess(
        _counts(state, earlier),
        _counts(state, later),
        Tallies._make(map(sum, columns)),
        transition_matrix.guess_of(state.density),
        _grouping(search, state),
        baseline.typical_bin(state.density),
    )
    # A phase is weighed only if chains came into it often enough.
    if baseline.phases and np.sum([each.arrivals for each in counted], axis=0).min() < LEAST_TRIPS:
        return bin_estimates.flagged(found, NOT_MIXED)
    return found


def so_far(search: Search, state: Production) -> BinEstimates:
    """Estimate the output bins within a stage. Until two stages can be compared, it is a guess."""
    begun = [n for n, each in sorted(state.stages.items()) if n >= _TRIAL_STAGES and each.has_begun]
    if later := [number for number in begun[1:] if number >= state.stage - _POOLED // 2]:
        return _assess(search, state, begun[: -len(later)][-_POOLED // 2 :], later)
    grouping, (low, high) = _grouping(search, state), state.density.locate(state.reached)
    logs = np.full(len(grouping.owners), -np.inf)
    logs[low : high + 1] = state.density.log_probability[low : high + 1]
    return bin_estimates.guessed(logs, grouping, len(search.request.others))


def _sweeps_left(search: Search, state: Production) -> float:
    """Return the sweeps that the budget still allows."""
    work = allocation.budget(search, state.windows.number) - state.work
    return work / _shares(search, state).max(axis=0).mean()


def _outlook(search: Search, state: Production, found: BinEstimates) -> _Outlook:
    """Predict the end, since a variance falls as 1 / sweeps and round trips grow as the sweeps."""
    text, seen = f"down to {state.density.least_in_words()}", found.status != NOT_REACHED
    error = found.error[seen].max(initial=0) / np.log(10)
    if np.isnan(error) or not seen.any():
        return _Outlook(text, None)
    trips = max(found.trips[seen].min(), 1)
    # The factor by which the work must grow, to give both the wanted error and enough trips.
    lack = max((min(error, 1e3) / search.request.error) ** 2, LEAST_TRIPS / trips)
    # All stages until now have about twice the sweeps of the present one.
    sweeps = min(2 * _sweeps(state.stage) * (lack - 1), _sweeps_left(search, state))
    text += f", error {error:.2g} decades, {(found.status == OK).sum()} of {seen.sum()} ok"
    return _Outlook(
        text, search.state.engine.sweeps + int(max(sweeps, _sweeps(state.stage) / _LOOKS))
    )


def _suffices(search: Search, state: Production, found: BinEstimates) -> bool:
    """Return whether every bin has the wanted error, and none that was proposed is unvisited."""
    good = (found.status == OK) & (found.error <= search.request.error * np.log(10))
    pooled, latest = _counts(state, _pooled(state.stage)), _counts(state, [state.stage])
    is_complete = not transition_matrix.shortfall(pooled, latest).any()
    return bool((good | (found.status == NOT_REACHED)).all()) and is_complete


def _looks(state: Production) -> list[int]:
    """Return the numbers of sweeps left at which the present stage is still to be assessed."""
    sweeps = _sweeps(state.stage)
    left = state.left if state.stage in state.stages else sweeps
    marks = [sweeps * part // _LOOKS for part in range(_LOOKS - 1, 0, -1)]
    return [mark for mark in marks if sweeps >= _LONG_STAGE and mark <= left]


def _next_stage(search: Search, state: Production) -> None:
    """Improve the bias, the lengths of the leaps and each window's share of the work."""
    stage, longest = state.stages[state.stage], search.engine.sweeper.longest_leap
    if state.stage > _TRIAL_STAGES:
        typical, before = search.state.baseline.typical_bin(state.density), _shares(search, state)
        state.leaps = allocation.adapted_leaps(state.leaps, stage.acceptance, longest)
        state.shares = allocation.shares(state.windows, before, stage, typical)
    pooled = _counts(state, _pooled(state.stage))
    state.density = transition_matrix.improved(state.density, pooled, stage.counts)
    state.stage += 1


def sample(search: Search, state: Production) -> BinEstimates | None:
    """Sample until every output bin has the wanted error, or until the budget is spent.

    Returns None if a tail proves less deep than was asked for, and must be explored further. That
    happens where graphs relax slowly and lag behind the frontier, so that the tail seems steeper.
    """
    reached, query = search.variable.observed(state.reached), search.request.query
    if reached[1] <= state.output.edges[0] or reached[0] > state.output.edges[-1]:
        return bin_estimates.nothing_found(len(state.output.values), len(search.request.others))
    search.job.progress.stage("sampling", None, "moves")
    found = so_far(search, state)
    may_reopen = state.explored_edges is not None and state.reopened < _MOST_REOPENED
    while True:
        for mark in _looks(state):
            _run(search, state, mark, _outlook(search, state, found))
            if _suffices(search, state, found := so_far(search, state)):
                return found
        _run(search, state, 0, _outlook(search, state, found))
        pooled = _pooled(state.stage)
        is_last = len(pooled) > 1 and _sweeps_left(search, state) < _sweeps(state.stage + 1)
        if is_last or len(pooled) == _POOLED:
            found = _assess(search, state, pooled[: len(pooled) // 2], pooled[len(pooled) // 2 :])
            if is_last or _suffices(search, state, found):
                return found
        _next_stage(search, state)
        may_judge = may_reopen and state.stage > _TRIAL_STAGES
        if may_judge and query.falls_short(state.density, state.output, reached):
            return None
