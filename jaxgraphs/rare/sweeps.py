"""One sweep of biased chains, in which every proposal is logged.

A sweep has one or two parts. The first uses the ensemble's usual move. On trees the second uses
moves that regroup many links at once, which reach extreme trees much sooner. On other graphs, if
the observable is the size of a percolation cluster, the second transfers nodes into and out of that
cluster. Each chain is held to a range of bins by a steep fall in its weight outside them.

If the observable is costly to measure, each attempt of the first part is a leap: many unbiased
steps, and then one test of the bias. A launch is one call of the device, and a part may need
several.
"""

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
from jaxgraphs.graphs.editing.proposal import Move
from jaxgraphs.graphs.editing.state import Needs
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.registry import Cluster
from jaxgraphs.rare import density_of_states
from jaxgraphs.rare.collective_variables import CollectiveVariable
from jaxgraphs.rare.density_of_states import Bias
from jaxgraphs.samplers import chain
from jaxgraphs.samplers.kernel import Kernel, Tables
from jaxgraphs.samplers.moves import membership
from jaxgraphs.samplers.moves.branch import BRANCH, LARGE_BRANCH
from jaxgraphs.samplers.moves.deal import DEAL
from jaxgraphs.samplers.moves.regroup import REGROUP
from jaxgraphs.samplers.moves.splice import SPLICE
from jaxgraphs.samplers.moves.tip import TIP
from jaxgraphs.samplers.sampler import Sampler, Wrappers, as_walked, split_step, wrapped
from jaxgraphs.samplers.terms import Binned, BinnedTotal
from jaxgraphs.samplers.wrappers import relabelling, surrogate

# With gaps in the degrees, only the ends of rounds lie in the ensemble and are logged. A sweep has
# this many rounds, which makes it about as long as any other.
_ROUNDS = 16
# The least attempts in the two parts of a sweep, by the cost of a step. They make a sweep outweigh
# the host's work between two. Longer sweeps would waste time where a short run is enough.
_CHEAP, _COSTLY, _LEAPING = (2048, 96), (1024, 32), (256, 256)


class Bounds(NamedTuple):
    """The bins to which each chain is held, and the length of its leaps."""

    first: Int32[Data, "*chains"]
    last: Int32[Data, "*chains"]
    slope: Float32[Data, "*chains"]  # the fall in log weight for each bin outside that range
    leap: Float32[Data, "*chains"]  # the most steps between measurements, if those are costly

    @classmethod
    def of(
        cls,
        chains: int,
        first: ArrayLike,
        last: ArrayLike,
        slope: ArrayLike = 0,
        leap: ArrayLike = 1,
    ) -> "Bounds":
        ends = (np.full(chains, end, np.int32) for end in (first, last))
        return cls(*ends, *(np.full(chains, each, np.float32) for each in (slope, leap)))


class Log(NamedTuple):
    """Every attempt, as arrays [chains, attempts]. One that was not made has the bin -1."""

    value: Array  # of the collective variable, before the attempt
    proposed: Array  # its value on the proposed graph
    log_ratio: Array  # of the Metropolis test, the bias included
    bin: Array
    proposed_bin: Array


class Swept(NamedTuple):
    """The result of a sweep."""

    graphs: Graphs
    values: Data  # of the collective variable on them
    logs: list[Log]  # one for each part


def place_of(bias: Bias, bins: Array) -> Array:
    """Return the bins, with graphs of undefined value counted as typical."""
    return jnp.where(bins == len(bias.edges) - 1, bias.typical, bins).astype(jnp.int32)


def outside(bounds: Bounds, place: Array) -> Array:
    """Return the number of bins by which a chain lies outside its bounds."""
    return jnp.maximum(jnp.maximum(bounds.first - place, place - bounds.last), 0)


def _bin_of(held: tuple[Bias, Bounds], value: Array) -> Array:
    return density_of_states.bin_of(held[0], value)


def _log_odds(held: tuple[Bias, Bounds], old: Array, new: Array) -> Array:
    """Return the change in log weight from bin `old` to `new`, due to the bias and the bounds."""
    bias, bounds = held
    nearer = outside(bounds, place_of(bias, old)) - outside(bounds, place_of(bias, new))
    pull = rounding.product(jnp.asarray(bounds.slope), nearer.astype(jnp.float32))
    return (read(bias.log_weights, new) - read(bias.log_weights, old)) + pull


def _walk(
    kernel: Kernel,
    steps: int,
    leaping: bool,
    cluster: Cluster | None,
    tables: Tables,
    wrappers: Wrappers,
    seed: Seed,
    firsts: Array,
    index: Array,
    bounds: Bounds,
    quota: Array,
    graph: Graphs,
) -> tuple[Graphs, Array, Log]:
    """Run one chain for one launch. Returns its graph, its collective variable and its log.

    Without wrappers, the chain makes and logs the first `quota` of its `steps`. Wrappers let it
    pass through gaps in the degrees. It then runs in rounds of `steps` steps, which begin at the
    step numbers `firsts`, and each round is logged as one accepted move.
    """
    kernel = kernel.with_constants(tables)
    term, (*others, bias) = kernel.terms[-1], tables.parameters
    assert isinstance(term, Binned)
    tables = tables._replace(parameters=(*others, (bias, bounds)))
    key, graph = bits.derive(seed, index, bits.Purpose.METROPOLIS), as_walked(kernel.layout, graph)
    span = (jnp.uint32(0), jnp.uint32(steps))
    if kernel.relabels:
        graph = relabelling.step(kernel, tables, key, chain.counters(firsts[0], span[0]), graph)
    inner = functools.partial(surrogate.walk, jnp.asarray(bounds.leap)) if leaping else chain.walk
    if cluster:
        inner = functools.partial(membership.walk, cluster)
    walk = wrapped(kernel, tables, functools.partial(inner, kernel, tables), wrappers)

    def one_round(before: tuple[Graphs, BinnedTotal], first: Array) -> tuple[tuple, Array]:
        after, _, (*_, placed) = walk(key, first, span, before[0], True)
        return (after, placed), term.log_row(graph.nodes, before[1], placed, jnp.float32(0))

    if wrappers:
        start = (graph, term.measure((bias, bounds), graph))
        (graph, placed), log = lax.scan(one_round, start, firsts)
    else:
        graph, log, (*_, placed) = inner(kernel, tables, key, firsts[0], span, graph, quota=quota)
    value, proposed, log_ratio, *bins = log.T
    made = (jnp.arange(len(value), dtype=jnp.uint32) < quota) | bool(wrappers)
    numbers = [jnp.where(made, each, 0) for each in (value, proposed, log_ratio)]
    bins = [jnp.where(made, each.astype(jnp.int32), -1) for each in bins]
    return graph, term.value(graph.nodes, placed), Log._make([*numbers, *bins])


def _end_to_end(*pieces: Data) -> Data:
    xp: ModuleType = np if placement.is_on_host(pieces[0]) else jnp
    return xp.concatenate(pieces, axis=1) if pieces[1:] else pieces[0]


class Part(NamedTuple):
    """The part of a sweep that is made with one set of moves."""

    sampler: Sampler
    steps: int
    leaping: bool = False  # each step is a surrogate transition of many moves
    cluster: Cluster | None = None  # if given, each step transfers a node into or out of it
    continues: bool = False  # whether a launch goes on from another in the same sweep


class Sweeper:
    """The kernel of a sweep under a bias on `variable`.

    `move` is as for a `Sampler`. If `steps` is given, a sweep is just that many single steps of
    it. If the graphs are `deep` trees, a bias on their mean distance mostly moves large branches.
    """

    def __init__(
        self,
        spec: Spec,
        variable: CollectiveVariable,
        move: str | tuple[Move, ...],
        steps: int | None = None,
        deep: bool = False,
    ) -> None:
        self.spec = spec
        self.schedule = schedules.Schedule("")  # that ran; the fallback, if any part took one
        term = Binned(
            function=variable.function,
            update=variable.update,
            bin_of=_bin_of,
            log_odds=_log_odds,
            reads_noise=variable.reads_noise,
        )
        main = Sampler(spec, move, bias=term)
        if deep and main.kernel.moves == (BRANCH,) and Needs.SUBTREES in term.needs:
            main = Sampler(spec, (LARGE_BRANCH,), bias=term)
        leaping = not main.kernel.terms[-1].is_local
        first, second = _LEAPING if leaping else _CHEAP if main.kernel.cost == 1 else _COSTLY
        steps = main.step_multiple if main.wrappers else steps
        if steps:
            self.parts = [Part(main, steps)]
        else:
            # Four to eight attempts for each link, up to a limit, since every attempt is logged.
            by_size = min(4 << spec.typical_links.bit_length(), 2**16)
            self.parts = [Part(main, first if leaping else max(by_size, first), leaping)]
            if spec.tree and not (spec.causal or spec.given) and move == "auto":
                moves = (REGROUP, SPLICE) if Needs.LINKS in term.needs else (REGROUP, DEAL, TIP)
                self.parts.append(Part(Sampler(spec, moves, bias=term), second))
            elif variable.cluster:
                self.parts.append(Part(main, second, cluster=variable.cluster))
        self.longest_leap = 4 * max(spec.typical_links, 1) if self.parts[0].leaping else 1
        self._counts_nodes = variable.of_nodes
        self._rounds = _ROUNDS if main.wrappers else 1
        self.steps = self._rounds * sum(part.steps for part in self.parts)
        self.cost = main.kernel.cost

    def quotas(self, chains: int, shares: np.ndarray | None = None) -> np.ndarray:
        """Return the attempts [chains, parts] that make up `shares` [parts, chains] of a sweep."""
        full = np.array([part.steps * self._rounds for part in self.parts])
        if shares is None or self._rounds > 1:
            return np.tile(full, (chains, 1))
        return np.ceil(full * shares.T).astype(int)

    def moves(self, quotas: np.ndarray, leaps: Data) -> int:
        """Return the moves of all chains in a sweep. A leap counts with its mean length."""
        # A leap has about 1 + u**2 times its most steps, with u uniform, and u**2 averages 1/3.
        return int(quotas.sum() + quotas[:, 0] @ (np.asarray(leaps, float) - 1) / 3)

    def sweep(
        self,
        seed: Seed,
        number: int,
        bias: Bias,
        bounds: Bounds,
        graphs: Graphs,
        indices: Indices | None = None,
        quotas: np.ndarray | None = None,
    ) -> Swept:
        """Make sweep `number`. By default the chains count from 0, and each makes all of it."""
        step, logs = number * self.steps, list[Log]()
        indices = devices.chain_indices(0, len(graphs)) if indices is None else indices
        quotas = self.quotas(len(graphs)) if quotas is None else quotas
        if self._counts_nodes:
            bias = density_of_states.with_table(bias, self.spec.nodes)
        for part, quota in zip(self.parts, quotas.T, strict=True):
            pieces = []
            for first, length, rounds in self._launches(part, len(graphs)):
                firsts = np.stack([split_step(step + first + length * n) for n in range(rounds)])
                rows = (indices, bounds, np.maximum(quota - first, 0).astype(np.uint32), graphs)
                graphs, values, log = self.launch(
                    part._replace(steps=length, continues=bool(logs or first)),
                    seed,
                    bias,
                    firsts,
                    *rows,
                )
                pieces.append(log)
            logs.append(jax.tree.map(_end_to_end, *pieces))
            step += part.steps * self._rounds
        return Swept(graphs, values, logs)

    def _launches(self, part: Part, chains: int) -> list[tuple[int, int, int]]:
        """Cut a part into launches. Returns each one's first step, round length and rounds."""
        if (limit := part.sampler.work.limit(chains)) is None:
            return [(0, part.steps, self._rounds)]
        length = min(part.steps, limit)
        return [(first, length, 1) for first in range(0, part.steps * self._rounds, length)]

    def launch(
        self,
        part: Part,
        seed: Seed,
        bias: Bias,
        firsts: np.ndarray,
        indices: Indices,
        bounds: Bounds,
        quotas: Data,
        graphs: Graphs,
    ) -> tuple[Graphs, Data, Log]:
        """Run `_walk` for all chains, in one call of the device."""
        sampler, steps, leaping, cluster, continues = part
        kernel = replace(sampler.kernel, log_length=0 if sampler.wrappers else steps)
        kernel = replace(kernel, relabels=kernel.relabels and not continues)
        tables = sampler.tables._replace(parameters=(*sampler.tables.parameters, bias))
        shared = (tables, sampler.wrappers, seed, firsts)
        call = (_walk, (kernel, steps, leaping, cluster), shared, (indices, bounds, quotas, graphs))
        schedule = schedules.choose("auto", program.of(*call))
        if not self.schedule.obstacle:
            self.schedule = schedule
        workspace = 96 * steps + kernel.workspace
        return devices.over_chains(*call, workspace=workspace, schedule=schedule.name)
