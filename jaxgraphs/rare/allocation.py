"""How much work a search may do, and where it is best spent.

Both depend on counts and never on the clock. So a result does not depend on the speed of the
machine, or on where the search was interrupted.
"""

import numpy as np

from jaxgraphs.rare.bin_estimates import LEAST_TRIPS
from jaxgraphs.rare.search import Search
from jaxgraphs.rare.state import Stage
from jaxgraphs.rare.transition_matrix import TransitionCounts
from jaxgraphs.rare.windows import Windows

# The sweeps at effort 1: for a small graph in one window, and the least for each of many windows.
# Most searches end long before. The budget only bounds the wait for one that does not converge.
_SWEEPS, _LEAST_SWEEPS = 4000, 1000
_PATIENCE = 32  # sweeps with no new bin, after which a tail with no goal is taken to have ended
_ACCEPTANCE = (
    0.55  # that leaps aim at. Shorter ones waste measurements, and longer ones waste steps.
)
# The least work of a window beside the slowest, and of a move beside the more useful one. The
# estimates of their needs are noisy, so none is starved.
_LEAST_SHARE = 1 / 8


def budget(search: Search, windows: int) -> float:
    """Return the most sweeps. Large graphs get more, up to the size at which a sweep grows too."""
    sweeper = search.engine.sweeper
    per_link = 2 if sweeper.parts[0].leaping else 64 if sweeper.cost == 1 else 16  # attempts
    size = np.clip(per_link * search.spec.links / sweeper.steps, 1, 16)
    return search.request.effort * max(_SWEEPS * size / windows, _LEAST_SWEEPS)


def patience(search: Search, windows: int, has_goal: bool) -> float:
    """Return the sweeps to wait for progress. A requested value gets part of the budget."""
    usual = _PATIENCE * max(search.request.effort, 1)
    return max(usual, budget(search, windows) / 8) if has_goal else usual


def adapted_leaps(leaps: np.ndarray, acceptance: np.ndarray, longest: int) -> np.ndarray:
    """Lengthen each window's leaps if most were accepted, and shorten them if not."""
    rate = (acceptance[:, 0] + _ACCEPTANCE) / (acceptance[:, 1] + 1)
    return np.clip(leaps * 2 ** np.clip(5 * (rate - _ACCEPTANCE), -1, 1), 1, longest)


def _flow_over_edges(counts: TransitionCounts) -> np.ndarray:
    """Return the transitions over the upper edge of each cell, as [windows, width]."""
    ends, cells = np.sort(counts.ends(counts.flow.indices), axis=0), len(counts.bins)
    sizes = counts.flow.data * (
        ends[1] % counts.width < counts.width - 1
    )  # not to undefined graphs
    changes = np.bincount(ends[0], sizes, cells) - np.bincount(ends[1], sizes, cells)
    return np.maximum(changes.reshape(-1, counts.width).cumsum(axis=1), 0)


def shares(windows: Windows, before: np.ndarray, stage: Stage, typical: int) -> np.ndarray:
    """Return the share of a full sweep for each part of it in each window: [parts, windows].

    A window's variance falls as 1 / round trips. So the sum of the variances is least if each
    window's time goes as the square root of the time of one trip. While a few windows lack trips,
    each instead gets what it needs for its own. A window's time is then divided among the moves by
    their parts of the flow over the edges that are hardest to cross.
    """
    visits = np.sum([each.visits for each in stage.counts], axis=(0, 1))
    visited = visits.reshape(windows.number, -1)[:, :-1] > 0
    bins = windows.bins.reshape(windows.number, -1)[:, :-1]
    trips = np.where(visited & (bins != typical), stage.trips[bins], np.inf).min(axis=1)
    trips = np.minimum(trips, stage.trips.max())
    times = before.max(axis=0) / (trips + 3)  # for a round trip
    some_lag = trips.min() < LEAST_TRIPS < 2 * np.median(trips)
    needs = np.minimum(2 * LEAST_TRIPS * times, 1) if some_lag else np.sqrt(times)
    flows = np.stack([_flow_over_edges(each)[:, :-1] for each in stage.counts]) * visited + 1e-6
    is_open = flows.sum(axis=0) > 1e-3
    uses = (is_open * flows / (flows.sum(axis=0) + 1) ** 2).sum(axis=2) + 1e-12
    return np.multiply(*(np.maximum(x / x.max(axis=0), _LEAST_SHARE) for x in (needs, uses)))
