"""Multicanonical sampling against two methods with a linear bias. About 8 minutes on two cores.

All use the same moves, and as many. The rivals get their temperatures free, from a pilot.
"""

import sys
from typing import NamedTuple

import jax
import numpy as np
from harness import ROOT, main
from scipy.special import logsumexp, softmax

import jaxgraphs as jg
from jaxgraphs.backend import bits
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.rare import collective_variables
from jaxgraphs.rare.density_of_states import DensityOfStates
from jaxgraphs.rare.sweeps import Bounds, Sweeper

sys.path.append(str(ROOT / "tests" / "support"))
import laws
import rare_laws

SEEDS = range(4)
POPULATION = 128
CHAINS_A_TEMPERATURE = 4


class Race(NamedTuple):
    trees: jg.Trees
    observable: object
    edges: np.ndarray
    energies: np.ndarray  # of each bin, and 0 for the rarest


class Tilted:
    """Chains under the bias exp(-tilt * energy)."""

    def __init__(self, race, seed):
        self.race, self.key, self.sweeps = race, jax.random.key(seed), 0
        self.chance = np.random.default_rng(seed)
        variable = collective_variables.choose(
            spec_of(race.trees), race.observable, may_refine=True
        )
        self.sweeper = Sweeper(spec_of(race.trees), variable, "auto")

    def draw(self, chains):
        return jax.tree.map(np.array, jg.draw(self.key, self.race.trees, chains))

    def sweep(self, tilt, graphs):
        """The graphs, their energies, and the visits to each bin."""
        density = DensityOfStates(self.race.edges.astype(np.float32), tilt * self.race.energies)
        self.sweeps += 1
        bounds = Bounds.of(len(graphs), 0, len(density.edges))
        graphs, _, parts = self.sweeper.sweep(
            bits.seed(self.key), self.sweeps, density.bias(), bounds, graphs
        )
        bins = density.locate(self.race.observable(graphs))
        visits = np.bincount(
            np.hstack([log.bin for log in parts]).ravel(), minlength=len(self.race.energies)
        )
        return jax.tree.map(np.array, graphs), self.race.energies[bins], visits

    def resampled(self, graphs, log_weights):
        places = (np.arange(len(graphs)) + self.chance.random()) / len(graphs)
        return graphs[np.searchsorted(softmax(log_weights).cumsum()[:-1], places)]


def pilot_tilts(race):
    """One standard deviation of the energy apart, until the rarest bin is the usual one."""
    chains, tilts = Tilted(race, len(SEEDS)), [0.0]
    graphs = chains.draw(POPULATION)
    while True:
        for _ in range(4):
            graphs, energies, _ = chains.sweep(tilts[-1], graphs)
        if (energies == 0).mean() > 0.5:
            return np.array(tilts)
        tilts.append(tilts[-1] + 1 / energies.std())
        graphs = chains.resampled(graphs, (tilts[-2] - tilts[-1]) * energies)


def population_annealing(chains, tilts, sweeps):
    places = np.linspace(0, len(tilts) - 1, sweeps // POPULATION)
    tilts, graphs = np.interp(places, np.arange(len(tilts)), tilts), chains.draw(POPULATION)
    visits = []
    for tilt, step in zip(tilts, np.diff(tilts, append=tilts[-1]), strict=True):
        graphs, energies, seen = chains.sweep(tilt, graphs)
        graphs = chains.resampled(graphs, -step * energies)
        visits.append(seen)
    return tilts, np.array(visits)


def replica_exchange(chains, tilts, sweeps):
    places = np.arange(len(tilts) * CHAINS_A_TEMPERATURE).reshape(len(tilts), -1)
    graphs, rounds = chains.draw(places.size), sweeps // places.size
    energies, visits = np.zeros(places.size), np.zeros((len(tilts), len(chains.race.energies)))
    for done in range(rounds):
        for level, own in enumerate(places):
            moved, energies[own], seen = chains.sweep(tilts[level], graphs[own])
            graphs.edges[own], graphs.degrees[own] = moved.edges, moved.degrees
            visits[level] += seen * (done >= rounds // 5)
        for level in range(done % 2, len(tilts) - 1, 2):
            warm, cold = places[level : level + 2]
            gain = (tilts[level + 1] - tilts[level]) * (energies[cold] - energies[warm])
            swaps = np.log(chains.chance.random(len(warm))) < gain
            places[level : level + 2] = np.where(swaps, [cold, warm], [warm, cold])
    return tilts, visits


def reweighted(energies, tilts, visits):
    """log10 P of each bin, by the multiple histogram method."""
    exponents, totals = -np.outer(tilts, energies), visits.sum(axis=1, keepdims=True)
    halfway, shares = np.diff(exponents, axis=0) / 2, visits / totals
    ratios = logsumexp(halfway, 1, shares[:-1]) - logsumexp(-halfway, 1, shares[1:])
    log_sums = np.append(0, ratios.cumsum())[:, None]
    with np.errstate(divide="ignore"):
        for _ in range(200):
            logs = np.log(visits.sum(axis=0)) - logsumexp(exponents - log_sums, 0, totals)
            log_sums = logsumexp(exponents + logs, 1, keepdims=True)
    return (logs - logsumexp(logs)) / np.log(10)


def run(name, race, judged, exact, **law_options):
    misses, tilts = {}, pilot_tilts(race)
    for seed in SEEDS:
        law = jg.rare.distribution(jax.random.key(seed), race.trees, race.observable, **law_options)
        found = {"multicanonical": law["log10_probability"].values}
        for method in (population_annealing, replica_exchange):
            chains = Tilted(race, seed)
            sampled = method(chains, tilts, law.attrs["moves"] // chains.sweeper.steps)
            found[method.__name__] = reweighted(race.energies, *sampled)[judged]
        for method, logs in found.items():
            misses.setdefault(method, []).append(np.abs(logs - exact).max())
    print(f"{name}, {law.attrs['moves']:.2g} moves; the largest miss in decades, r.m.s. over seeds")
    for method, worst in misses.items():
        print(f"      {method}: {np.sqrt(np.mean(np.square(worst))):.2g}", flush=True)


def star():
    nodes, edges = 40, np.arange(2000)
    edges = ((nodes - 1) ** 2 + 2.5 + 4 * edges) / (nodes * (nodes - 1) / 2)
    race = Race(jg.Trees(nodes), jg.observables.mean_distance, edges, np.arange(2001.0))
    run("the star of 40 nodes", race, [0], rare_laws.star(nodes), bins=[1, edges[0]], error=0.2)


def max_degree():
    nodes, degrees = 128, np.arange(16, 128)
    trees = jg.Trees(nodes, jg.weights.growing_network(2.5))
    race = Race(trees, jg.observables.max_degree, np.arange(127) + 0.5, np.arange(128.0)[::-1])
    exact = rare_laws.max_degree(nodes, laws.growing(2.5))
    run("the maximum degree", race, degrees, [exact[n] for n in degrees], low=16, high=127)


if __name__ == "__main__":
    main(__doc__, [star, max_degree])
