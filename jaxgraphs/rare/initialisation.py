"""Give the chains of each window their first graphs.

The trial stages begin from the examples that exploring kept. Those share ancestors, so before the
counting starts, each replica carries a graph of its own through all windows and leaves a copy in
each. Even replicas go upwards and odd ones downwards. If the graphs at some value depend on the way
there, the two halves then disagree, and the search warns.

A window is a range of bins to which some chains are held. A group is a set of chains of one
replica, with one in each window. Each group has one travelling graph, its carrier.
"""

import jax
import numpy as np

from jaxgraphs.io.storage.records import SavedGraphs
from jaxgraphs.rare import allocation
from jaxgraphs.rare.density_of_states import Bias
from jaxgraphs.rare.partition import Partition
from jaxgraphs.rare.search import Search, padded
from jaxgraphs.rare.state import Carriers, Production
from jaxgraphs.rare.windows import WALL


def from_examples(search: Search, production: Production, offset: float) -> np.ndarray:
    """Restart the chains from examples, spread over the bins of each window.

    `offset`, from 0 to 1, varies which examples are taken. Returns the window of each chain.
    """
    windows, examples = production.windows, search.state.examples
    window_of = windows.assign(search.request.chains)
    partition = Partition(search.job.hosts, len(window_of))
    order = np.argsort(examples.values)
    order = order[~np.isnan(examples.values[order])]
    # Take one example from each bin that has any. Those from `low` to `high` lie in each window,
    # and its chains are spaced evenly among them.
    bins, firsts = np.unique(production.density.locate(examples.values[order]), return_index=True)
    low, high = np.searchsorted(bins, windows.first), np.searchsorted(bins, windows.last, "right")
    places = (windows.groups(len(window_of)) + offset) / (len(window_of) // windows.number)
    rows = low[window_of] + (places * (high - low)[window_of]).astype(int)
    rows = partition.own_of(order[firsts][np.minimum(rows, len(bins) - 1)])
    search.restart(partition, *jax.tree.map(lambda kept: kept[rows], search.example_arrays()))
    return window_of


def _goals(done: np.ndarray, windows: int) -> np.ndarray:
    """Return the window that each carrier is heading for, after the `done` that it has passed."""
    is_rising = np.arange(len(done)) % 2 == 0
    return np.clip(np.where(is_rising, done, windows - 1 - done), 0, windows - 1)


def _overlaid(
    partition: Partition, graphs: SavedGraphs, source: SavedGraphs, rows: np.ndarray
) -> SavedGraphs:
    """Return `graphs` with chain c replaced by row `rows[c]` of the source, unless that is -1."""
    if (rows < 0).all():
        return graphs
    return graphs.mapped(lambda own, other: partition.overlaid(own, other, rows), source)


def new_carriers(search: Search, production: Production) -> Carriers:
    """Take one graph from an outermost window for each group of chains."""
    holders, graphs = production.windows.holders(production.window_of), search.engine.state.graphs
    done = np.zeros(len(holders), int)
    chains = holders[np.arange(len(done)), _goals(done, production.windows.number)]
    rows = Partition(search.job.hosts, len(done)).own_of(search.engine.partition.lane_of(chains))
    taken = graphs.mapped(lambda array: array[rows])
    return Carriers(taken.edges, taken.degrees, done, done.copy(), noise=taken.noise)


def carry(search: Search, production: Production, carriers: Carriers, bias: Bias) -> None:
    """Pull the carriers through all windows, and leave a copy of each in every window.

    A carrier that cannot reach a window takes the graph that is there, and goes on from it.
    """
    engine, windows = search.engine, production.windows
    partition = Partition(search.job.hosts, len(carriers.done))
    holders = windows.holders(production.window_of)
    patience = allocation.patience(search, windows.number, has_goal=True)
    search.job.progress.stage("seeding", None, "moves")
    while (is_busy := carriers.done < windows.number).any():
        search.enlarge_arrays()
        carriers.edges, carriers.noise = padded(carriers.edges, carriers.noise, search.spec)
        goals = _goals(carriers.done, windows.number)
        # A bias that was learned on one phase may push a graph of another away, and so hide it.
        # The pull towards the window therefore grows while a carrier waits.
        pull = np.minimum(2 ** np.minimum(carriers.waited / 2, 10), WALL)
        bounds = windows.bounds(goals, production.leaps, pull)
        shares = np.tile(is_busy.astype(float), (len(engine.sweeper.parts), 1))
        graphs, values, _ = engine.sweep_others(partition, carriers, bias, bounds, shares)
        search.job.has_result = True
        has_come = is_busy & windows.holds(goals, production.density.locate(values))
        gives_up = is_busy & ~has_come & (carriers.waited >= patience)
        chains, moved = holders[np.arange(len(goals)), goals], SavedGraphs.of(graphs)
        copies = np.full(engine.partition.chains, -1)
        copies[chains[has_come]] = partition.lane_of(np.flatnonzero(has_come))
        engine.restart(
            engine.partition, _overlaid(engine.partition, engine.state.graphs, moved, copies)
        )
        taken = np.where(gives_up, engine.partition.lane_of(chains), -1)
        moved = _overlaid(partition, moved, engine.state.graphs, taken)
        carriers.edges, carriers.degrees, carriers.noise = moved.edges, moved.degrees, moved.noise
        carriers.done += has_come | gives_up
        carriers.waited = np.where(has_come | gives_up, 0, carriers.waited + 1)
        search.job.progress.note(f"{carriers.done.mean() / windows.number:.0%} of the windows")
