"""A Metropolis kernel bound to an ensemble's tables, and run over a batch of chains."""

import functools
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs import checks
from jaxgraphs.compute import bits, devices
from jaxgraphs.ensembles import Ensemble
from jaxgraphs.graphs import Graphs
from jaxgraphs.mcmc import bridging, chain, moves, neighbours
from jaxgraphs.mcmc.kernel import Kernel, Tables
from jaxgraphs.mcmc.moves.swap import DIRECTED_SWAP, SWAP
from jaxgraphs.mcmc.proposal import Move
from jaxgraphs.mcmc.state import Layout
from jaxgraphs.mcmc.terms import LINK_WEIGHTS, Term

SCHEDULES = ("auto", "fused", "lockstep", "sequential")
_LONGEST_CALL = 2**31  # steps are counted in 32 bits within a call
_CHAINS_EXAMINED = 16


def advance_one(
    kernel: Kernel,
    tables: Tables,
    allowed: Array | None,
    seed: Array,
    first_step: Array,
    steps: Array,
    index: Array,
    graph: Graphs,
) -> tuple[Graphs, Array]:
    key = bits.derive(seed, index, bits.Purpose.METROPOLIS)
    run = functools.partial(chain.run, kernel, tables, key, first_step)
    graph = replace(graph, tree=kernel.layout.tree)
    if allowed is None:
        return run((jnp.uint32(0), steps), graph)
    return bridging.run_in_rounds(kernel.layout, run, allowed, steps, graph)


def split_step(step: int) -> np.ndarray:
    """A count of steps as its high and low words."""
    return np.array(divmod(step, 2**32), np.uint32)


class Sampler:
    """`move` is a name, or the moves themselves. `bias` adds a term whose parameters come later."""

    def __init__(
        self,
        ensemble: Ensemble,
        move: str | tuple[Move, ...] = "auto",
        schedule: str = "auto",
        bias: Term | None = None,
    ) -> None:
        self.schedule = checks.choice("schedule", schedule, SCHEDULES)
        weighted = ensemble._link_table is not None
        terms = (LINK_WEIGHTS,) * weighted + ((bias,) if bias else ())
        needs_graph = any(term.update is None for term in terms)
        chosen = move if isinstance(move, tuple) else moves.choose(ensemble, move, needs_graph)
        layout = Layout(
            ensemble.nodes,
            ensemble.links,
            ensemble._tree,
            ensemble._directed,
            ensemble._simple,
            chosen[0].form,
            any(term.counted for term in terms),
        )
        self.kernel = Kernel(layout, chosen, terms, ensemble._connected and not ensemble._tree)
        bridged = ensemble._has_gaps and move == "auto"
        self.allowed = ensemble._log_weights > -np.inf if bridged else None
        # Results do not depend on how a run is cut into calls, if cuts fall on multiples of this.
        self.grain = bridging.round_length(ensemble.links) if bridged else 1
        self._ensemble = ensemble
        self.set_log_weights(ensemble._log_weights)

    def set_log_weights(self, log_weights: np.ndarray) -> None:
        """Change the weights, but not the allowed degrees, with no new compilation."""
        ensemble = self._ensemble
        if self.allowed is not None:
            log_weights = np.stack(
                [bridging.soften(row, ensemble.nodes, ensemble._balls) for row in log_weights]
            )
        degrees = np.arange(log_weights.shape[1], dtype=float)
        in_graph = log_weights + ensemble._log_arrangements(degrees)
        with np.errstate(invalid="ignore"):  # between two forbidden degrees: NaN, which rejects
            gain = np.diff(in_graph, append=-np.inf)
        self.tables = Tables(
            tuple(
                (gain - move.log_target_odds(degrees)).astype(np.float32).ravel()
                for move in self.kernel.moves
            ),
            in_graph.astype(np.float32).ravel(),
            () if ensemble._link_table is None else (ensemble._link_table,),
        )

    def _kernel_for(self, graphs: Graphs) -> Kernel:
        """The kernel, with the quicker set of links for these graphs. Results are the same."""
        layout = self.kernel.layout
        swaps = layout.simple and self.kernel.lone_move in (SWAP, DIRECTED_SWAP)
        scalar = self.schedule != "lockstep" and jax.default_backend() == "cpu"
        if not (swaps and scalar) or checks.is_traced(graphs):
            return self.kernel
        listed = neighbours.suits(np.asarray(graphs.degrees)[:_CHAINS_EXAMINED])
        return replace(self.kernel, layout=replace(layout, listed=listed))

    def advance(
        self, seed: Array, graphs: Graphs, indices: Any, first_step: int, steps: int
    ) -> tuple[Graphs, Any]:
        """The graphs after `steps` more attempts, and how many each chain accepted."""
        accepted: Any = 0.0
        for done in range(0, max(steps, 1), _LONGEST_CALL):
            count = np.uint32(min(steps - done, _LONGEST_CALL))
            after, tally = devices.over_chains(
                advance_one,
                (self._kernel_for(graphs),),
                (self.tables, self.allowed, seed, split_step(first_step + done), count),
                (indices, graphs),
                workspace=128 * graphs.links * self.kernel.layout.simple,
                schedule=self.schedule,
            )
            graphs = replace(after, tree=graphs.tree and after.tree)
            traced = checks.is_traced(tally)
            accepted += tally.astype(jnp.float32) if traced else np.asarray(tally, float)
        return graphs, accepted
