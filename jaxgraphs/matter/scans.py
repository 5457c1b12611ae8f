"""Thermodynamics of Ising spins over a range of temperatures, averaged over graphs."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import bits, devices
from jaxgraphs.backend.loops import take
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Key, Seed
from jaxgraphs.diagnostics import estimates, mixing
from jaxgraphs.diagnostics.estimates import Estimate
from jaxgraphs.graphs.batch import Graphs, as_batch, of_links
from jaxgraphs.matter import spins as model
from jaxgraphs.observables.batching import for_each

_BLOCK = 8  # sweeps
_REPLICAS = 16  # of a single graph


class Scan(NamedTuple):
    """Each estimate is an array over `temperature`; m is the mean spin of one graph."""

    temperature: np.ndarray
    energy: Estimate  # per node
    magnetization: Estimate  # <|m|>
    susceptibility: Estimate  # N (<m**2> - <|m|>**2) / T, within each graph
    binder: Estimate  # 1 - <m**4> / (3 <m**2>**2), with the moments averaged over graphs


def _moments(
    update: str,
    blocks: int,
    coupling: Array,
    burn_in: Array,
    seed: Seed,
    index: Array,
    graph: Graphs,
) -> Array:
    """[blocks, 4]: means of the energy per node, |m|, m**2 and m**4."""
    spins, sweep = model.prepare(update, seed, index, graph)
    spins = jnp.where(index % 2 == 1, 1, spins)  # half begin ordered, and half at random
    spins = lax.fori_loop(jnp.int32(0), burn_in, lambda n, s: sweep(n, coupling, s), spins)

    def measured(spins: Array, number: Array) -> tuple[Array, Array]:
        spins = sweep(number, coupling, spins)
        m = jnp.abs(spins.sum()).astype(jnp.float32) / graph.nodes
        bonds = of_links(graph, take(spins, graph.edges).prod(axis=1))
        energy = -bonds.sum().astype(jnp.float32) / graph.nodes
        return spins, jnp.stack([energy, m, m**2, m**4])

    rows = lax.scan(measured, spins, burn_in + jnp.arange(blocks * _BLOCK, dtype=jnp.int32))[1]
    return rows.reshape(blocks, _BLOCK, 4).mean(axis=1)


def _doubts(early: np.ndarray, late: np.ndarray, temperatures: np.ndarray) -> list[str]:
    """From the halves of each run, as [quantities, graphs, temperatures]."""
    traces = np.stack([early, late], axis=-1).transpose(2, 0, 1, 3)
    ordered, notes = np.arange(traces.shape[2]) % 2, []
    level = mixing.FALSE_ALARM / (2 * len(early) * len(temperatures))
    for temperature, quantities in zip(temperatures, traces, strict=True):
        if min(map(mixing.drift, quantities)) < level:
            fault = "still drift"
        elif min(mixing.between_groups(trace, ordered) for trace in quantities) < level:
            fault = "remember whether they began ordered or at random"
        else:
            continue
        notes.append(
            f"The spins {fault} at T = {temperature:g}. Raise burn_in, and use the update 'auto'."
        )
    return notes


def temperature_scan(
    key: Key,
    graphs: Graphs,
    temperatures: Sequence[float] | np.ndarray,
    sweeps: int = 400,
    burn_in: int = 100,
    *,
    update: str = "auto",
) -> Scan:
    """Run each graph at each temperature.

    Errors are from the spread between graphs, or between 16 independent runs of a single one.
    """
    checks.choice("update", update, model.UPDATES)
    graphs, seed = as_batch(graphs), bits.seed(key)
    graphs = graphs[np.zeros(_REPLICAS, int)] if len(graphs) == 1 else graphs
    if np.ndim(temperatures) != 1 or not len(temperatures):
        raise InputError("temperatures must be a list of positive numbers.")
    couplings = [model.inverse(temperature) for temperature in temperatures]
    blocks = 2 * -(-checks.integer("sweeps", sweeps, most=2**24) // (2 * _BLOCK))
    settle = np.int32(checks.integer("burn_in", burn_in, 0, model.MAX_SWEEPS))
    indices, halves = devices.chain_indices(0, len(graphs)), []
    for number, coupling in enumerate(couplings):
        shared = (coupling, settle, bits.round_seed(seed, number))
        rows = np.asarray(for_each(_moments, graphs, (update, blocks), shared, indices), float)
        halves.append(rows.reshape(len(graphs), 2, -1, 4).mean(axis=2))
    early, late = np.stack(halves).transpose(2, 3, 1, 0)  # each [4, graphs, temperatures]
    energy, size, second, fourth = (early + late) / 2
    temperatures = np.array(temperatures, float)

    estimates.announce(_doubts(early[:2], late[:2], temperatures))
    # The product of the two halves' means is free of the bias that a square would have.
    susceptibility = graphs.nodes * (second - early[1] * late[1]) / temperatures
    return Scan(
        temperatures,
        estimates.mean_and_error(energy),
        estimates.mean_and_error(size),
        estimates.mean_and_error(susceptibility),
        estimates.jackknife(lambda m2, m4: 1 - m4 / (3 * m2**2), second, fourth),
    )
