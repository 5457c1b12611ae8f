"""The multicanonical run: sample in stages that each correct the bias.

Chains are never copied into one another once counting starts, so the replicas are independent.
"""

import numpy as np

from jaxgraphs.observables import catalogue
from jaxgraphs.rare import assessment, estimation, phases, tallies
from jaxgraphs.rare.assessment import LEAST_TRIPS, NOT_MIXED, NOT_REACHED, OK, Findings, Tallies
from jaxgraphs.rare.estimation import REPLICAS, Stage
from jaxgraphs.rare.ladder import Bias, Ladder
from jaxgraphs.rare.questions import Report
from jaxgraphs.rare.search import Search
from jaxgraphs.rare.state import SearchState, StageState
from jaxgraphs.rare.walkers import Log

_TRIAL_STAGES = 5  # short, begun from chains spread over the bins, and not counted
_TRIAL_SWEEPS = 4
_GROWTH = 1.5
_POOLED = 4  # stages that set the next bias; the later half of them is counted
_SWEEPS = 4000  # at effort 1


def _home(state: SearchState) -> int:
    return int(state.ladder.locate(np.nanmedian(state.direct)))


def _guess(ladder: Ladder) -> np.ndarray:
    return np.append(ladder.log_probability, ladder.log_probability.max())


def _legs(search: Search, numbers: list[int]) -> list[Stage]:
    stages = (search.state.stages[number] for number in numbers)
    return [leg for stage in stages for leg in stage.with_legs(search.walkers.legs)]


def _spread_chains(search: Search, number: int) -> None:
    state, team = search.state, search.team
    order = np.argsort(state.kept_values)
    order = order[np.unique(state.ladder.locate(state.kept_values[order]), True)[1]]
    places = (np.arange(team.chains) + (number + 0.5) / _TRIAL_STAGES) / team.chains
    rows = team.own_of(order[(places * len(order)).astype(int)])
    search.replace_chains(team.all_kept(state.kept_edges)[rows])
    state.farthest, state.phase = np.full((2, team.chains), -1), np.full(team.chains, -1)


def _open(search: Search, number: int, bias: Bias) -> None:
    state, bins = search.state, len(search.state.ladder.log_probability) + 1
    if number < _TRIAL_STAGES:
        _spread_chains(search, number)
    weights = bias.log_weights.astype(float)
    state.stages[number] = StageState(
        trips=np.zeros(bins),
        unmixed=np.zeros(bins),
        sums=np.zeros((2, len(search.request.others), REPLICAS, bins)),
        arrivals=np.zeros(len(state.phases.values) if state.phases else 0),
        legs=[estimation.empty_stage(np.append(weights[: bins - 1], weights[-1]))],
    )
    state.stages.pop(number - _POOLED, None)
    state.left = int(_TRIAL_SWEEPS * _GROWTH ** max(number - _TRIAL_STAGES + 2, 0))


def _tally_moves(search: Search, stage: StageState, logs: list[Log]) -> None:
    state, team, home = search.state, search.team, _home(search.state)
    flows, excursions = tallies.stage(logs, len(team.own), len(stage.trips), home)
    *visits, came_home, before, since = team.of_all(
        "the visits", *(each.visits for each in flows), *excursions
    )
    legs = stage.with_legs(len(flows))
    for leg, own in enumerate(flows):
        sums = team.pooled("the flows", *estimation.by_replica(own, team.own))
        legs[leg] = estimation.add(legs[leg], visits[leg], *sums)
    stage.unmixed += estimation.unmixed_visits(np.sum(visits, axis=0), home, state.farthest)
    excursions = tallies.Excursions(came_home, before, since)
    estimation.count_trips(excursions, home, state.farthest, stage.trips)


def _tally_graphs(
    search: Search, stage: StageState, values: np.ndarray, others: list[np.ndarray]
) -> None:
    state = search.state
    if state.phases:
        scalars = catalogue.measure(search.request.watched, state.chains.graphs(search.spec))
        watched = np.nan_to_num(search.team.of_all("the phases", *scalars)).T
        phases.count_arrivals(state.phases.boxes, watched, state.phase, stage.arrivals)
    bins = np.minimum(state.ladder.locate(values), len(stage.trips) - 1)
    for index, other in enumerate(others):
        cell, defined = (np.arange(len(bins)) % REPLICAS, bins), np.isfinite(other)
        np.add.at(stage.sums[0, index], cell, np.where(defined, other, 0))
        np.add.at(stage.sums[1, index], cell, defined)


def _run(search: Search, number: int) -> None:
    state = search.state
    bias = state.ladder.bias(search.request.question.bonus(len(state.ladder.log_probability)))
    if number not in state.stages:
        _open(search, number, bias)
    while state.left > 0:
        logs, (values, *others) = search.sweep(bias, list(search.request.others.values()))
        _tally_moves(search, state.stages[number], logs)
        _tally_graphs(search, state.stages[number], values, others)
        state.left -= 1


def _has_joined(state: SearchState, numbers: list[int]) -> bool:
    """Whether the counted stages took chains into every phase, often enough to weigh it."""
    counted = [state.stages[number].arrivals for number in numbers[len(numbers) // 2 :]]
    return state.phases is None or np.sum(counted, axis=0).min() >= LEAST_TRIPS


def _assess(search: Search, report: Report, numbers: list[int]) -> Findings:
    state, halves = search.state, (numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :])
    counted = [
        (each.trips, each.unmixed, each.sums) for each in map(state.stages.__getitem__, halves[1])
    ]
    totals = Tallies._make(map(sum, zip(*counted, strict=True)))
    tops = np.append(state.ladder.edges, np.float32(3.2e38))
    members = np.append(search.reported_bin(tops), -1) == np.arange(len(report.values))[:, None]
    earlier, later = (_legs(search, half) for half in halves)
    found = assessment.assess(earlier, later, totals, _guess(state.ladder), members, _home(state))
    return found if _has_joined(state, numbers) else assessment.flagged(found, NOT_MIXED)


def sample(search: Search, report: Report) -> Findings:
    """Until every reported bin has the wanted error, or the effort is spent."""
    state, request, (lowest, highest) = search.state, search.request, search.reached
    if highest <= report.edges[0] or lowest > report.edges[-1]:
        return assessment.nothing_found(len(report.values), len(request.others))
    search.job.progress.stage("sampling", None, "moves")
    while True:
        _run(search, number := state.stage)
        pooled = list(range(min(max(number - _POOLED + 1, _TRIAL_STAGES), number), number + 1))
        spent = _TRIAL_SWEEPS * _GROWTH ** (number - _TRIAL_STAGES + 3) / (_GROWTH - 1)
        last = len(pooled) > 1 and spent * _GROWTH > _SWEEPS * request.effort
        legs = _legs(search, pooled)
        shortfall = estimation.shortfall(legs, _legs(search, [number]))[:-1]
        if last or (len(pooled) == _POOLED and not shortfall.any() and _has_joined(state, pooled)):
            found = _assess(search, report, pooled)
            good = (found.status == OK) & (found.error <= request.error * np.log(10))
            if last or (good | (found.status == NOT_REACHED)).all():
                return found
        logs = estimation.solve(legs, _guess(state.ladder))[:-1] - shortfall
        state.ladder, state.stage = Ladder(state.ladder.edges, logs), number + 1
