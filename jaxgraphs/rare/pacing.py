"""How much work a search may do, and where it is best spent. No clock has a say in either."""

import numpy as np

from jaxgraphs.rare.assessment import LEAST_TRIPS
from jaxgraphs.rare.density_of_states import Ladder
from jaxgraphs.rare.search import Search
from jaxgraphs.rare.state import StageState
from jaxgraphs.rare.transition_matrix import Stage
from jaxgraphs.rare.windows import Windows

_SWEEPS = 4000  # at effort 1, for a small graph, shared among the windows
_LEAST_SWEEPS = 1000  # for each of many windows
_PATIENCE = 32  # sweeps with no new rung, after which a side with no goal is taken to have ended
_ACCEPTANCE = 0.55  # of leaps
_LEAST_SHARE = 1 / 8  # of a window, beside the slowest; and of a move, beside the more useful


def budget(search: Search) -> float:
    """In full sweeps. A larger graph needs more of them, up to where they grow with it."""
    walkers, windows = search.walkers, search.state.windows
    per_link = 2 if walkers.legs[0].leaping else 64 if walkers.cost == 1 else 16  # attempts
    size = np.clip(per_link * search.spec.links / walkers.steps, 1, 16)
    return search.request.effort * max(
        _SWEEPS * size / (windows.number if windows else 1), _LEAST_SWEEPS
    )


def patience(search: Search, has_goal: bool) -> float:
    """Sweeps to wait for a new rung. A value that was asked for gets part of the budget."""
    return max(_PATIENCE * max(search.request.effort, 1), budget(search) / 8 * has_goal)


def leaps(search: Search, acceptance: np.ndarray) -> np.ndarray:
    """For each window: longer while most are accepted."""
    share = (acceptance[:, 0] + _ACCEPTANCE) / (acceptance[:, 1] + 1)
    longest = search.state.leaps * 2 ** np.clip(5 * (share - _ACCEPTANCE), -1, 1)
    return np.clip(longest, 1, search.walkers.longest_leap)


def _crossings(leg: Stage) -> np.ndarray:
    """[windows, width]: the flow over the upper edge of each cell."""
    ends, cells = np.sort(leg.ends(leg.flow.indices), axis=0), len(leg.bins)
    sizes = leg.flow.data * (ends[1] % leg.width < leg.width - 1)  # not to undefined graphs
    changes = np.bincount(ends[0], sizes, cells) - np.bincount(ends[1], sizes, cells)
    return np.maximum(changes.reshape(-1, leg.width).cumsum(axis=1), 0)


def shares(windows: Windows, before: np.ndarray, stage: StageState, home: int) -> np.ndarray:
    """[moves, windows]: of a full sweep.

    A window's variance falls as its round trips, so the sum is least where the time goes as the
    root of the time for one. While a few windows lack trips, each gets what its own need.
    Each move then gets its part of the flow over the narrowest edges.
    """
    visits = np.sum([leg.visits for leg in stage.legs], axis=(0, 1))
    visited = visits.reshape(windows.number, -1)[:, :-1] > 0
    bins = windows.bins.reshape(windows.number, -1)[:, :-1]
    trips = np.where(visited & (bins != home), stage.trips[bins], np.inf).min(axis=1)
    trips = np.minimum(trips, stage.trips.max())
    times = before.max(axis=0) / (trips + 3)  # for a round trip
    some_lag = trips.min() < LEAST_TRIPS < 2 * np.median(trips)
    needs = np.minimum(2 * LEAST_TRIPS * times, 1) if some_lag else np.sqrt(times)
    flows = np.stack([_crossings(leg)[:, :-1] for leg in stage.legs]) * visited + 1e-6
    is_open = flows.sum(axis=0) > 1e-3
    uses = (is_open * flows / (flows.sum(axis=0) + 1) ** 2).sum(axis=2) + 1e-12
    parts = (each / each.max(axis=0) for each in (needs, uses))
    return np.multiply(*(np.maximum(part, _LEAST_SHARE) for part in parts))


def depth(ladder: Ladder) -> str:
    logs = ladder.log_probability
    return f"1e{(logs.min() - np.logaddexp.reduce(logs)) / np.log(10):.0f}"
