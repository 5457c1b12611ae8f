"""Biased chains that write down every proposal, accepted or not."""

import functools
from dataclasses import replace
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.base.types import Data, Indices, Seed
from jaxgraphs.compute import devices, placement, schedules
from jaxgraphs.compute.fused import program
from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.graphs import Graphs
from jaxgraphs.mcmc import terms
from jaxgraphs.mcmc.kernel import Kernel, Tables
from jaxgraphs.mcmc.moves.regroup import REGROUP
from jaxgraphs.mcmc.sampler import Sampler, advance_one, split_step
from jaxgraphs.mcmc.state import Needs
from jaxgraphs.rare import ladder
from jaxgraphs.rare.coordinates import Coordinate
from jaxgraphs.rare.ladder import Bias

_ROUNDS = 16  # for weights with gaps, where only the ends of rounds lie in the ensemble


class Log(NamedTuple):
    """[chains, attempts], each."""

    value: Array
    proposed: Array
    log_ratio: Array  # of the Metropolis test, the bias included
    bin: Array
    proposed_bin: Array


def bias_on(coordinate: Coordinate) -> terms.Biased:
    return terms.Biased(
        function=coordinate.function, update=coordinate.update, log_weight=ladder.log_bias
    )


def _walk(
    kernel: Kernel,
    steps: int,
    tables: Tables,
    allowed: Array | None,
    seed: Seed,
    first_steps: Array,
    index: Array,
    graph: Graphs,
) -> tuple[Graphs, Log]:
    term, bias = kernel.terms[-1], tables.parameters[-1]
    assert isinstance(term, terms.Biased)

    def run(graph: Graphs, first_step: Array) -> tuple[Graphs, Array]:
        return advance_one(
            kernel, tables, allowed, seed, first_step, jnp.uint32(steps), index, graph
        )

    def one_round(before: Graphs, first_step: Array) -> tuple[Graphs, Array]:
        after = run(before, first_step)[0]
        values = [term.value(each.nodes, term.measure(bias, each)) for each in (before, after)]
        return after, jnp.stack([*values, jnp.float32(0)])

    if allowed is None:
        graph, entries = run(graph, first_steps[0])
    else:
        graph, entries = lax.scan(one_round, graph, first_steps)
    value, proposed, log_ratio = entries.T
    bins = [jax.vmap(ladder.bin_of, (None, 0))(bias, side) for side in (value, proposed)]
    return graph, Log._make(
        [value, proposed, log_ratio, *(side.astype(jnp.int32) for side in bins)]
    )


def _end_to_end(*parts: Data) -> Data:
    xp: ModuleType = np if placement.is_on_host(parts[0]) else jnp
    return xp.concatenate(parts, axis=1) if parts[1:] else parts[0]


class BiasedWalkers:
    """One sweep is a run of the ensemble's default move and, on trees, one of regrouping."""

    def __init__(
        self, spec: Spec, coordinate: Coordinate, move: str, seed: Seed, regroups: bool = True
    ) -> None:
        self.seed = seed
        self.schedule = schedules.Schedule("")  # once they have run: the fallback, if any took one
        main = Sampler(spec, move, bias=bias_on(coordinate))
        incremental = Needs.LINKS not in main.kernel.terms[-1].needs
        steps = min(
            max(1 << ((64 if incremental else 16) * max(spec.typical_links, 1)).bit_length(), 256),
            2**16,
        )
        self._runs = [(main, steps if main.allowed is None else main.grain)]
        if spec.tree and main.allowed is None and move == "auto" and regroups:
            length = min(steps // 8, 1024 if incremental else 256)
            self._runs.append((Sampler(spec, (REGROUP,), bias=bias_on(coordinate)), length))
        self._largest = spec.nodes if coordinate.of_nodes else None
        self._rounds = 1 if main.allowed is None else _ROUNDS
        self.steps = self._rounds * sum(steps for _, steps in self._runs)
        self.legs, self.cost = len(self._runs), main.kernel.cost

    def sweep(
        self, number: int, bias: Bias, graphs: Graphs, indices: Indices | None = None
    ) -> tuple[Graphs, list[Log]]:
        """The graphs, and a log for each move."""
        step, legs = number * self.steps, []
        indices = devices.chain_indices(0, len(graphs)) if indices is None else indices
        if self._largest is not None:
            bias = ladder.with_table(bias, self._largest)
        for sampler, steps in self._runs:
            logs = []
            for first, length, rounds in self._launches(sampler, steps, len(graphs)):
                firsts = np.stack([split_step(step + first + length * n) for n in range(rounds)])
                graphs, log = self._launch(sampler, bias, firsts, length, indices, graphs)
                logs.append(log)
            legs.append(jax.tree.map(_end_to_end, *logs))
            step += steps * self._rounds
        return graphs, legs

    def _launches(self, sampler: Sampler, steps: int, chains: int) -> list[tuple[int, int, int]]:
        """The first step of each, and its rounds' length and number."""
        if (limit := sampler.work.limit(chains)) is None:
            return [(0, steps, self._rounds)]
        length = min(steps, limit)
        return [(first, length, 1) for first in range(0, steps * self._rounds, length)]

    def _launch(
        self,
        sampler: Sampler,
        bias: Bias,
        firsts: np.ndarray,
        steps: int,
        indices: Indices,
        graphs: Graphs,
    ) -> tuple[Graphs, Log]:
        kernel = replace(sampler.kernel, logged=steps if sampler.allowed is None else 0)
        tables = sampler.tables._replace(parameters=(*sampler.tables.parameters, bias))
        shared = (tables, sampler.allowed, self.seed, firsts)
        call = (_walk, (kernel, steps), shared, (indices, graphs))
        trial = functools.partial(
            sampler.trial, replace(kernel, logged=min(kernel.logged, 32)), tables, graphs
        )
        schedule = schedules.choose("auto", program.of(*call), trial)
        if not self.schedule.obstacle:
            self.schedule = schedule
        workspace = 64 * steps + kernel.workspace
        return devices.over_chains(*call, workspace=workspace, schedule=schedule.name)
