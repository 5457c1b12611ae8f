"""Every move under every schedule, for 10^6 attempts a chain: the graphs must be identical."""

from unittest import mock

import jax
import numpy as np
from harness import KEY, main, report

import jaxgraphs as jg
from jaxgraphs.compute import bits, devices, threads
from jaxgraphs.compute.fused import cuda, program
from jaxgraphs.mcmc.moves import MOVES
from jaxgraphs.mcmc.moves.regroup import REGROUP
from jaxgraphs.mcmc.sampler import Sampler, advance_one, split_step

STEPS, CHAINS = 10**6, 4
GROWING = jg.weights.growing_network(2.5)


def _by_the_gpus_kernel(sampler, seed, indices, start):
    """The source that a GPU gets, on whatever device is here."""
    shared = (sampler.tables, sampler.allowed, seed, split_step(0), np.uint32(STEPS))
    kernel = program.of(advance_one, (sampler.kernel,), shared, (indices, start))
    shapes = [start.edges, start.degrees, indices]
    launch = jax.jit(lambda leaves: cuda.traced(program.for_cuda(kernel), shapes, leaves))
    return launch(jax.tree.leaves((shared, indices, start)))[0]


def compare(ensemble, move, name=None):
    start, seed = jg.initial_graphs(KEY, ensemble, CHAINS), bits.seed(KEY)
    indices = devices.chain_indices(0, CHAINS)

    def run(schedule, cores):
        with mock.patch.object(threads, "cores", lambda: cores):
            return (
                Sampler(ensemble, move, schedule).advance(seed, start, indices, 0, STEPS)[0].edges
            )

    sampler = Sampler(ensemble, move)
    found = [
        run(*each) for each in [("lockstep", 2), ("sequential", 2), ("fused", 1), ("fused", 3)]
    ]
    found.append(_by_the_gpus_kernel(sampler, seed, indices, start))
    same = all(np.array_equal(each, found[0]) for each in found)
    holds = same and sampler.plan(start)[1].name == "fused" and (found[0] != start.edges).any()
    report(f"{ensemble!r}, {name or move}", holds, "identical" if same else "different")


def moves():
    for ensemble in (
        jg.Trees(200, GROWING),
        jg.Multigraphs(200, 300, GROWING),
        jg.SimpleGraphs(200, 400, GROWING),
        jg.SimpleGraphs(3000, 6000),  # too large for a matrix of bits
        jg.DirectedGraphs(200, 400),
        jg.DirectedGraphs(200, 400, simple=True),
    ):
        for move in MOVES[ensemble._kind]:
            compare(ensemble, move)
    compare(jg.Trees(40, GROWING), (REGROUP,), "regroup")


def constraints():
    compare(jg.Trees(40, {1: 1, 3: 1, 4: 1}), "auto")
    compare(jg.Trees(40, link_log_weight=lambda m, n: -0.1 * abs(m - n)), "auto", "link weights")
    compare(jg.SimpleGraphs(20, 24, connected=True), "auto")


if __name__ == "__main__":
    main(__doc__, [moves, constraints])
