"""Biased chains, each held to some of the bins, that write down every proposal."""

import functools
from dataclasses import replace
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float32, Int32
from numpy.typing import ArrayLike

from jaxgraphs.backend import bits, devices, placement, rounding, schedules
from jaxgraphs.backend.fused import program
from jaxgraphs.backend.loops import read
from jaxgraphs.base.types import Data, Indices, Seed
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing.state import Needs
from jaxgraphs.model.spec import Spec
from jaxgraphs.rare import density_of_states
from jaxgraphs.rare.collective_variables import Coordinate
from jaxgraphs.rare.density_of_states import Bias
from jaxgraphs.samplers import chain
from jaxgraphs.samplers.kernel import Kernel, Tables
from jaxgraphs.samplers.moves.deal import DEAL
from jaxgraphs.samplers.moves.regroup import REGROUP
from jaxgraphs.samplers.moves.splice import SPLICE
from jaxgraphs.samplers.moves.tip import TIP
from jaxgraphs.samplers.sampler import Sampler, advance_one, as_walked, split_step
from jaxgraphs.samplers.terms import Binned, Placed
from jaxgraphs.samplers.wrappers import surrogate

_ROUNDS = 16  # for weights with gaps, where only the ends of rounds lie in the ensemble
# The least attempts of the first move and of those that regroup, for a sweep to outweigh the host's
# work between two. Longer ones would waste time where a short run is enough.
_CHEAP, _COSTLY, _LEAPING = (2048, 96), (1024, 32), (256, 256)


class Orders(NamedTuple):
    """For each chain. Outside the bins from `first` to `last`, its log weight falls by `slope`."""

    first: Int32[Data, "*chains"]
    last: Int32[Data, "*chains"]
    slope: Float32[Data, "*chains"]  # a bin
    leap: Float32[Data, "*chains"]  # the most steps between measurements, if those are costly

    @classmethod
    def of(
        cls,
        chains: int,
        first: ArrayLike,
        last: ArrayLike,
        slope: ArrayLike = 0,
        leap: ArrayLike = 1,
    ) -> "Orders":
        ends = (np.full(chains, end, np.int32) for end in (first, last))
        return cls(*ends, *(np.full(chains, each, np.float32) for each in (slope, leap)))


class Log(NamedTuple):
    """[chains, attempts], each. Attempts that were not made have the bin -1, and else zeros."""

    value: Array
    proposed: Array
    log_ratio: Array  # of the Metropolis test, the bias included
    bin: Array
    proposed_bin: Array


class Swept(NamedTuple):
    graphs: Graphs
    values: Data  # of the coordinate on them
    legs: list[Log]  # one for each move


def place_of(bias: Bias, bins: Array) -> Array:
    """Undefined graphs count as typical."""
    return jnp.where(bins == len(bias.edges) - 1, bias.home, bins).astype(jnp.int32)


def outside(orders: Orders, place: Array) -> Array:
    """By how many bins."""
    return jnp.maximum(jnp.maximum(orders.first - place, place - orders.last), 0)


def _bin_of(held: tuple[Bias, Orders], value: Array) -> Array:
    return density_of_states.bin_of(held[0], value)


def _log_odds(held: tuple[Bias, Orders], old: Array, new: Array) -> Array:
    bias, orders = held
    nearer = outside(orders, place_of(bias, old)) - outside(orders, place_of(bias, new))
    pull = rounding.product(jnp.asarray(orders.slope), nearer.astype(jnp.float32))
    return (read(bias.log_weights, new) - read(bias.log_weights, old)) + pull


def _in_rounds(
    kernel: Kernel, tables: Tables, firsts: Array, run: functools.partial, graph: Graphs
) -> chain.Walked:
    term, held = kernel.terms[-1], tables.parameters[-1]
    assert isinstance(term, Binned)

    def one_round(before: tuple[Graphs, Placed], first: Array) -> tuple[tuple, Array]:
        after = run(first, graph=before[0])[0]
        placed = term.measure(held, after)
        return (after, placed), term.entry(graph.nodes, before[1], placed, jnp.float32(0))

    (graph, placed), log = lax.scan(one_round, (graph, term.measure(held, graph)), firsts)
    return chain.Walked(graph, log, (placed,))


def _walk(
    kernel: Kernel,
    steps: int,
    leaping: bool,
    tables: Tables,
    allowed: Array | None,
    seed: Seed,
    firsts: Array,
    index: Array,
    orders: Orders,
    quota: Array,
    graph: Graphs,
) -> tuple[Graphs, Array, Log]:
    kernel = kernel.with_constants(tables)
    term, (*others, bias) = kernel.terms[-1], tables.parameters
    assert isinstance(term, Binned)
    tables = tables._replace(parameters=(*others, (bias, orders)))
    key, graph = bits.derive(seed, index, bits.Purpose.METROPOLIS), as_walked(kernel.layout, graph)
    stop = jnp.uint32(steps)
    if allowed is not None:
        run = functools.partial(advance_one, kernel, tables, allowed, seed, steps=stop, index=index)
        walked = _in_rounds(kernel, tables, firsts, run, graph)
    elif leaping:
        walked = surrogate.walk(
            kernel, tables, key, firsts[0], jnp.asarray(orders.leap), quota, graph
        )
    else:
        walked = chain.walk(kernel, tables, key, firsts[0], (0 * stop, stop), graph, quota=quota)
    value, proposed, log_ratio, *bins = walked.tally.T
    made = (jnp.arange(len(value), dtype=jnp.uint32) < quota) | (allowed is not None)
    bins = [jnp.where(made, each.astype(jnp.int32), -1) for each in bins]
    log = Log._make([*(jnp.where(made, each, 0) for each in (value, proposed, log_ratio)), *bins])
    return walked.graph, term.value(graph.nodes, walked.totals[-1]), log


def _end_to_end(*parts: Data) -> Data:
    xp: ModuleType = np if placement.is_on_host(parts[0]) else jnp
    return xp.concatenate(parts, axis=1) if parts[1:] else parts[0]


class Leg(NamedTuple):
    sampler: Sampler
    steps: int  # or leaps
    leaping: bool = False


class BiasedWalkers:
    """One sweep is a run of the ensemble's default move and, on trees, one of regrouping.

    With `steps`, it is just so many single steps of the default move.
    """

    def __init__(
        self, spec: Spec, coordinate: Coordinate, move: str, seed: Seed, steps: int | None = None
    ) -> None:
        self.seed = seed
        self.schedule = schedules.Schedule("")  # once they have run: the fallback, if any took one
        term = Binned(
            function=coordinate.function,
            update=coordinate.update,
            bin_of=_bin_of,
            log_odds=_log_odds,
        )
        main = Sampler(spec, move, bias=term)
        leaping = not main.kernel.terms[-1].is_local
        first, second = _LEAPING if leaping else _CHEAP if main.kernel.cost == 1 else _COSTLY
        if main.allowed is not None:
            self.legs = [Leg(main, main.step_multiple)]
        elif steps:
            self.legs = [Leg(main, steps)]
        else:
            by_size = min(4 << spec.typical_links.bit_length(), 2**16)
            self.legs = [Leg(main, first if leaping else max(by_size, first), leaping)]
            if spec.tree and move == "auto":
                moves = (REGROUP, SPLICE) if Needs.LINKS in term.needs else (REGROUP, DEAL, TIP)
                self.legs.append(Leg(Sampler(spec, moves, bias=term), second))
        self.longest_leap = 4 * max(spec.typical_links, 1) if self.legs[0].leaping else 1
        self._largest = spec.nodes if coordinate.of_nodes else None
        self._rounds = 1 if main.allowed is None else _ROUNDS
        self.steps = self._rounds * sum(leg.steps for leg in self.legs)
        self.cost = main.kernel.cost

    def quotas(self, chains: int, shares: np.ndarray | None = None) -> np.ndarray:
        """[chains, legs]: the attempts, from the `shares` [legs, chains] of a full sweep."""
        full = np.array([leg.steps * self._rounds for leg in self.legs])
        if shares is None or self._rounds > 1:
            return np.tile(full, (chains, 1))
        return np.ceil(full * shares.T).astype(int)

    def moves(self, quotas: np.ndarray, leaps: Data) -> int:
        """In all. Leaps count with their mean length."""
        return int(quotas.sum() + quotas[:, 0] @ (np.asarray(leaps, float) - 1) / 3)

    def sweep(
        self,
        number: int,
        bias: Bias,
        orders: Orders,
        graphs: Graphs,
        indices: Indices | None = None,
        quotas: np.ndarray | None = None,
    ) -> Swept:
        step, legs = number * self.steps, []
        indices = devices.chain_indices(0, len(graphs)) if indices is None else indices
        quotas = self.quotas(len(graphs)) if quotas is None else quotas
        if self._largest is not None:
            bias = density_of_states.with_table(bias, self._largest)
        for leg, quota in zip(self.legs, quotas.T, strict=True):
            logs = []
            for first, length, rounds in self._launches(leg, len(graphs)):
                firsts = np.stack([split_step(step + first + length * n) for n in range(rounds)])
                rows = (indices, orders, np.maximum(quota - first, 0).astype(np.uint32), graphs)
                graphs, values, log = self.launch(leg._replace(steps=length), bias, firsts, *rows)
                logs.append(log)
            legs.append(jax.tree.map(_end_to_end, *logs))
            step += leg.steps * self._rounds
        return Swept(graphs, values, legs)

    def _launches(self, leg: Leg, chains: int) -> list[tuple[int, int, int]]:
        """The first step of each, and its rounds' length and number."""
        if (limit := leg.sampler.work.limit(chains)) is None:
            return [(0, leg.steps, self._rounds)]
        length = min(leg.steps, limit)
        return [(first, length, 1) for first in range(0, leg.steps * self._rounds, length)]

    def launch(
        self,
        leg: Leg,
        bias: Bias,
        firsts: np.ndarray,
        indices: Indices,
        orders: Orders,
        quotas: Data,
        graphs: Graphs,
    ) -> tuple[Graphs, Data, Log]:
        sampler, steps, leaping = leg
        kernel = replace(sampler.kernel, logged=steps if sampler.allowed is None else 0)
        tables = sampler.tables._replace(parameters=(*sampler.tables.parameters, bias))
        shared = (tables, sampler.allowed, self.seed, firsts)
        call = (_walk, (kernel, steps, leaping), shared, (indices, orders, quotas, graphs))
        schedule = schedules.choose("auto", program.of(*call))
        if not self.schedule.obstacle:
            self.schedule = schedule
        workspace = 96 * steps + kernel.workspace
        return devices.over_chains(*call, workspace=workspace, schedule=schedule.name)
