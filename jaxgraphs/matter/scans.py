"""Thermodynamics of Ising spins over a range of temperatures, averaged over graphs.

The spins s are +1 or -1, and the energy is E = -sum over links of s_i s_j. Each graph has one chain
at each temperature T, and a sweep updates all its N spins. Half of the chains begin with random
spins and half with ordered ones. To test for equilibrium, the two starts are compared, and so are
the earlier and the later half of each run.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import bits
from jaxgraphs.backend.loops import take
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Indices, Key, Seed
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job, OutOfTime, deadline_of
from jaxgraphs.diagnostics import estimates, mixing, reporting
from jaxgraphs.diagnostics.estimates import Estimate
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.graphs.batch import Graphs, as_batch, mask_absent
from jaxgraphs.matter import spins as model
from jaxgraphs.observables.batching import for_each

_BLOCK = 8  # each half of a run is a multiple of this many sweeps
_LONGEST_CHUNK = 1024  # sweeps, over which a float32 sum is still good to about a millionth
_SPINS_A_SECOND = 2**26  # about, on a few cores. It sets the length of a chunk on large graphs.
_REPLICAS = 16  # runs of a single graph, whose spread gives its errors
_STARTS = ["random spins", "ordered spins"]


class Scan(NamedTuple):
    """The thermodynamics of Ising spins at each temperature, as `temperature_scan` returns it.

    Each attribute but `temperature` is a named pair `(value, error)` of arrays with one entry for
    each temperature. The error is one standard error. Below, N is the number of nodes, m is the
    mean spin of one graph, and `<...>` is a thermal average.

    Attributes:
        temperature: the temperatures T.
        energy: the energy per node, `<E> / N`, averaged over the graphs.
        magnetization: `<|m|>`, averaged over the graphs.
        susceptibility: `N (<m**2> - <|m|>**2) / T`, found within each graph and then averaged.
        binder: the Binder cumulant `1 - <m**4> / (3 <m**2>**2)`, with each moment averaged over the
            graphs first.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> trees = jg.draw(jax.random.key(0), jg.Trees(20), 64)
        >>> scan = jg.matter.temperature_scan(jax.random.key(1), trees, [0.1])
        >>> value, error = scan.magnetization
        >>> value.round(2).tolist(), error.shape
        ([1.0], (1,))
    """

    temperature: np.ndarray
    energy: Estimate
    magnetization: Estimate
    susceptibility: Estimate
    binder: Estimate


def _sweep_and_measure(
    update: str,
    coupling: Array,
    first: Array,
    stop: Array,
    seed: Seed,
    index: Array,
    spins: Array,
    graph: Graphs,
) -> tuple[Array, Array]:
    """Sweep one chain. Returns its spins, and sums of the energy per node, |m|, m**2 and m**4.

    The sweeps are numbered from `first` up to `stop`, and `coupling` is 1 / T. The chains with an
    even `index` replace the given spins by random ones before sweep 0.
    """
    random, sweep = model.prepare(update, seed, index, graph)
    spins = jnp.where((first == 0) & (index % 2 == 0), random, spins)

    def measured(number: Array, before: tuple[Array, Array]) -> tuple[Array, Array]:
        spins = sweep(number, coupling, before[0])
        m = jnp.abs(spins.sum()).astype(jnp.float32) / graph.nodes
        bonds = mask_absent(graph, take(spins, graph.edges).prod(axis=1))
        energy = -bonds.sum().astype(jnp.float32) / graph.nodes
        return spins, before[1] + jnp.stack([energy, m, m**2, m**4])

    return lax.fori_loop(first, stop, measured, (spins, jnp.zeros(4, jnp.float32)))


class _Ising(NamedTuple):
    """The kernel at one temperature. A step is a sweep, and a chain's state its spins and graph."""

    update: str
    coupling: Array | np.float32  # 1 / T
    size: int  # the number of nodes plus the number of links of a graph

    def chunk(self, chains: int) -> int:
        """Return the number of sweeps that take about a second, kept within fixed bounds."""
        return int(np.clip(_SPINS_A_SECOND // (chains * self.size), 64, _LONGEST_CHUNK))

    def advance(
        self, seed: Seed, state: tuple, indices: Indices, first: int, sweeps: int
    ) -> tuple[tuple, np.ndarray]:
        (spins, graphs), shared = (
            state,
            (self.coupling, np.int32(first), np.int32(first + sweeps), seed),
        )
        spins, sums = for_each(_sweep_and_measure, graphs, (self.update,), shared, indices, spins)
        return (spins, graphs), np.asarray(sums, float)


def _on_mixing(halves: np.ndarray, temperature: float, level: float) -> list[Diagnostic]:
    """Return a diagnostic if the spins drift or depend on their start, and otherwise none.

    `halves` holds the means over each half of each run, as [2, graphs, quantities]. The first two
    quantities are the energy and |m|. `level` is the allowed rate of false alarms, which the two
    tests share equally.
    """
    traces = {"energy": halves[..., 0].T, "magnetization": halves[..., 1].T}
    if mixing.failing(mixing.drift, traces, level / 2):
        fault = "still drift"
    elif mixing.compare_starts(traces, _STARTS, level / 2)[0]:
        fault = "remember whether they began ordered or at random"
    else:
        return []
    message = f"The spins {fault} at T = {temperature:g}. Raise burn_in, and use the update 'auto'."
    return [Diagnostic("not-mixed", message)]


def temperature_scan(
    key: Key,
    graphs: Graphs,
    temperatures: Sequence[float] | np.ndarray,
    sweeps: int = 400,
    burn_in: int = 100,
    *,
    update: str = "auto",
    progress: bool | None = None,
    max_time: float | None = None,
) -> Scan:
    """Measure the thermodynamics of Ising spins on some graphs, at each temperature.

    The model and its updates are those of `ising`. Each graph has one run at each temperature. Half
    of the runs begin with random spins and half with ordered ones. A `SamplingWarning` is given if
    the two groups disagree, or if the runs still drift.

    On a tree there is no phase transition. On large graphs with uncorrelated degrees n, the
    critical temperature T_c obeys ``tanh(1 / T_c) = <n> / <n (n - 1)>``, where the means are
    over the nodes. The Binder cumulants of different sizes cross near T_c.

    Args:
        key: a JAX random key.
        graphs: a batch, one graph or a `Network`.
        temperatures: a list of temperatures, in units of the interaction energy of one link.
        sweeps: the number of sweeps that are measured, rounded up to a multiple of 16.
        burn_in: the number of sweeps that are discarded before those.
        update: "heat_bath", "cluster" or "auto", as for `ising`.
        progress: whether to report the progress, as for `sample`.
        max_time: the seconds after which the scan ends, with a warning and with NaN at the
            temperatures that it has not finished.

    Returns:
        A `Scan` of the energy, magnetisation, susceptibility and Binder cumulant. Its errors come
        from the spread between the graphs, or between 16 independent runs of a single graph.

    Example:
        On any tree, the mean energy of a link is -tanh(1 / T).

        >>> import jax, jaxgraphs as jg
        >>> trees = jg.draw(jax.random.key(0), jg.Trees(20), 64)
        >>> scan = jg.matter.temperature_scan(jax.random.key(1), trees, [1.0, 2.0])
        >>> scan.energy.value.round(1).tolist()
        [-0.7, -0.4]
    """
    checks.choice("update", update, model.UPDATES)
    graphs, seed = as_batch(graphs), bits.seed(key)
    graphs = graphs[np.zeros(_REPLICAS, int)] if len(graphs) == 1 else graphs
    if np.ndim(temperatures) != 1 or not len(temperatures):
        raise InputError("temperatures must be a list of positive numbers.")
    kernels = [_Ising(update, model.inverse(t), graphs.nodes + graphs.links) for t in temperatures]
    half = _BLOCK * -(-checks.integer("sweeps", sweeps, most=2**24) // (2 * _BLOCK))
    burn_in = checks.integer("burn_in", burn_in, 0, model.MAX_SWEEPS)
    temperatures, ordered = np.array(temperatures, float), np.ones(graphs.degrees.shape, np.int32)
    # The rate of false alarms is shared among the temperatures (Bonferroni's correction).
    indices = np.arange(len(graphs), dtype=np.uint32)  # not padded: the graphs stay where they lie
    halves, level = [], mixing.FALSE_ALARM / len(kernels)
    with Job(progress=progress, deadline=deadline_of(max_time)) as job:
        job.progress.stage("sweeping", len(kernels) * len(graphs) * (burn_in + 2 * half), "sweeps")
        for number, kernel in enumerate(kernels):
            driver = Driver(kernel, bits.round_seed(seed, number), indices, (ordered, graphs), job)
            try:
                driver.advance(burn_in)
                halves.append([driver.advance(half) / half for _ in range(2)])
            except OutOfTime:
                reporting.warn([job.cut_short(f"after {number} of {len(kernels)} temperatures")])
                break
    for temperature, own in zip(temperatures, halves, strict=False):
        reporting.warn(_on_mixing(np.array(own), temperature, level))
    halves += [[np.full((len(graphs), 4), np.nan)] * 2] * (len(kernels) - len(halves))
    early, late = np.array(halves).transpose(1, 3, 2, 0)  # each [4, graphs, temperatures]
    # These are the means of the energy per node, |m|, m**2 and m**4.
    energy, size, second, fourth = (early + late) / 2
    # <|m|>**2 is estimated by the product of the two halves' means. The square of one mean would be
    # too large, on average, by that mean's variance.
    susceptibility = graphs.nodes * (second - early[1] * late[1]) / temperatures
    return Scan(
        temperatures,
        estimates.mean_and_error(energy),
        estimates.mean_and_error(size),
        estimates.mean_and_error(susceptibility),
        estimates.jackknife(lambda m2, m4: 1 - m4 / (3 * m2**2), second, fourth),
    )
