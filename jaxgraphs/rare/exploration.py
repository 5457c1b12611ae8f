"""Extend the ladder outwards, a few rungs a sweep, dragging the chains along with it.

A step looks towards larger values; the lower tail is explored in a mirror.
"""

import numpy as np

from jaxgraphs.rare import tallies
from jaxgraphs.rare.ladder import Ladder
from jaxgraphs.rare.questions import Report
from jaxgraphs.rare.search import Search

_RUNG = 1.5  # the fall in log probability from one bin to the next
_RUNGS_A_SWEEP = 3
_SLACK = 4  # bins behind the frontier in which chains move freely
_PATIENCE = 16  # sweeps with no new rung, after which a side is given up
_MOST_RUNGS = 1100
_BRIDGE = 48  # rungs between phases, where exploring falls downhill too fast to leave any


def _pull(ladder: Ladder, side: int) -> np.ndarray:
    """A bonus that keeps the chains near the frontier on one side."""
    behind = np.arange(len(ladder.log_probability))[::-side]
    return -1.0 * np.maximum(behind - _SLACK, 0)


def _frontier(ladder: Ladder, side: int) -> float:
    return side * ladder.edges[-(side > 0)] if len(ladder.edges) else -np.inf


def _beyond(values: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, and the log of the share at or above each."""
    order = np.lexsort((log_weights, -values))  # the same, in whatever order hosts report
    values, shares = values[order], np.logaddexp.accumulate(log_weights[order])
    distinct = np.diff(values, append=-np.inf) < -2e-6 * np.abs(values)  # beyond rounding
    return values[distinct][::-1], shares[distinct][::-1] - shares[-1:]


def _extend(ladder: Ladder, side: int, seen: np.ndarray, log_weights: np.ndarray) -> Ladder:
    """The ladder with new rungs for the values that were `seen` past its frontier."""
    edges, logs = ladder if side > 0 else ladder.mirrored()
    values, shares = _beyond(seen, log_weights)
    base, reached = logs[-1], 0.0
    for rung in range(_RUNGS_A_SWEEP):
        place = np.searchsorted(-shares, _RUNG - reached)
        if place == len(values) or (rung and shares[place] < -_RUNG * (_RUNGS_A_SWEEP + 1)):
            break
        edges = np.append(edges, values[place - 1] / 2 + values[place] / 2).astype(np.float32)
        kept = base + reached + np.log(-np.expm1(shares[place] - reached))
        reached = shares[place]
        logs = np.concatenate([logs[:-1], [kept, base + reached]])
    return Ladder(edges, logs) if side > 0 else Ladder(edges, logs).mirrored()


def _is_done(search: Search, side: int) -> bool:
    state, question, end = search.state, search.request.question, int(side > 0)
    logs, reached = state.ladder.log_probability, side * search.reached[end]
    values = side * (state.phases.values if state.phases else np.zeros(1))
    beyond = values[values > values[0]]  # the phases to this side of the first
    bridging = len(beyond) > 0 and reached < beyond.max()
    if (limit := side * float(beyond.max()) if bridging else question.limit(side)) is None:
        return True
    past = reached >= side * limit - 4e-7 * abs(limit)
    return bool(
        (past and (len(state.ladder.edges) or state.idle))
        or state.idle >= _PATIENCE * max(search.request.effort, 1)
        or (question.is_deep_enough(logs[-end]) and not bridging)
        or len(logs) - logs[::side].argmax() > _MOST_RUNGS // question.sides
    )


def _step(search: Search, side: int) -> None:
    state, ladder = search.state, search.state.ladder
    bias = ladder.bias(_pull(ladder, side))
    legs = search.sweep(bias, [])[0]
    own = tallies.frontier(legs, len(search.team.own), side, _frontier(ladder, side), bias)
    extremes, *beyond = search.team.pooled("the frontier", *own)
    state.ladder = _extend(ladder, side, *beyond)
    state.idle = 0 if len(state.ladder.edges) > len(ladder.edges) else state.idle + 1
    lows, highs = np.vstack([extremes, state.reached]).T
    state.reached = np.array([lows.min(), highs.max()])


def _bridge(search: Search, rungs: np.ndarray) -> np.ndarray:
    """Edges all the way between the phases."""
    values = search.state.phases.values if search.state.phases else np.zeros(0)
    if len(values := np.unique(values[np.isfinite(values)])) < 2:
        return rungs[:0]
    even = np.linspace(values[0], values[-1], _BRIDGE + 2)[1:-1]
    even = np.floor(even) + 0.5 if search.coordinate.whole else even
    return np.append(rungs[(rungs > values[0]) & (rungs < values[-1])], even)


def _plan_report(search: Search) -> Report:
    """Fix the reported bins, and give the ladder an edge at each of theirs."""
    ladder, coordinate, question = search.state.ladder, search.coordinate, search.request.question
    report = question.report(ladder, search.reached, coordinate.whole)
    cuts = coordinate.cuts(report.edges)
    rungs = coordinate.tidied(ladder.edges, ladder.below_typical)
    edges = np.append(rungs[question.needs(ladder, cuts)], cuts[np.isfinite(cuts)])
    edges = np.append(edges, _bridge(search, rungs))
    search.state.ladder = ladder.with_edges(edges.astype(np.float32))
    return report


def explore(search: Search) -> Report:
    """First downwards and then upwards, each time from typical graphs."""
    state = search.state
    search.job.progress.stage("exploring", None, "moves")
    while state.sides_done < 2:
        if _is_done(search, side := 2 * state.sides_done - 1):
            search.replace_chains(state.typical_edges)
            state.sides_done, state.idle = state.sides_done + 1, 0
        else:
            _step(search, side)
    state.report = state.report or _plan_report(search)
    return state.report
