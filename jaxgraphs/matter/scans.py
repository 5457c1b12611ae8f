"""Thermodynamics of Ising spins over a range of temperatures, averaged over graphs."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import stdtrit

from jaxgraphs import checks, estimates
from jaxgraphs.compute import bits, devices
from jaxgraphs.compute.loops import take
from jaxgraphs.estimates import Estimate
from jaxgraphs.graphs import Graphs, as_batch
from jaxgraphs.matter import spins as model
from jaxgraphs.observables.batching import for_each

_BLOCK = 8  # sweeps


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
    seed: Array,
    index: Array,
    graph: Graphs,
) -> Array:
    """[blocks, 4]: means of the energy per node, |m|, m**2 and m**4."""
    spins, sweep = model.prepare(update, seed, index, graph)
    spins = lax.fori_loop(jnp.int32(0), burn_in, lambda n, s: sweep(n, coupling, s), spins)

    def measured(spins: Array, number: Array) -> tuple[Array, Array]:
        spins = sweep(number, coupling, spins)
        m = jnp.abs(spins.sum()).astype(jnp.float32) / graph.nodes
        energy = -take(spins, graph.edges).prod(axis=1).sum().astype(jnp.float32) / graph.nodes
        return spins, jnp.stack([energy, m, m**2, m**4])

    rows = lax.scan(measured, spins, burn_in + jnp.arange(blocks * _BLOCK, dtype=jnp.int32))[1]
    return rows.reshape(blocks, _BLOCK, 4).mean(axis=1)


def temperature_scan(
    key: Any,
    graphs: Graphs,
    temperatures: Any,
    sweeps: int = 400,
    burn_in: int = 100,
    *,
    update: str = "auto",
) -> Scan:
    """Run each graph at each temperature. Errors are from the spread between graphs."""
    checks.choice("update", update, model.UPDATES)
    graphs, seed = as_batch(graphs), bits.seed(key)
    if np.ndim(temperatures) != 1 or not len(temperatures):
        raise ValueError("temperatures must be a list of positive numbers.")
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

    change, error = estimates.mean_and_error(early[1] - late[1])
    drifting = np.abs(change) > -stdtrit(max(len(graphs) - 1, 1), 2e-5) * error + 1e-6
    estimates.announce(
        [f"The spins still drift at T = {t:g}. Raise burn_in." for t in temperatures[drifting]]
    )
    # The product of the two halves' means is free of the bias that a square would have.
    susceptibility = graphs.nodes * (second - early[1] * late[1]) / temperatures
    return Scan(
        temperatures,
        estimates.mean_and_error(energy),
        estimates.mean_and_error(size),
        estimates.mean_and_error(susceptibility),
        estimates.jackknife(lambda m2, m4: 1 - m4 / (3 * m2**2), second, fourth),
    )
