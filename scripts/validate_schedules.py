"""Check that the code for accelerators gives the same results as the code for a CPU.

Every move makes 10^6 attempts under each schedule, and large trees are measured in both forms.
"""

import functools
import sys
from unittest import mock

import jax
import numpy as np
from harness import KEY, ROOT, main, report

import jaxgraphs as jg
from jaxgraphs.backend import bits, devices, offload, threads
from jaxgraphs.backend.fused import cuda, guard, program
from jaxgraphs.backend.targets import Target
from jaxgraphs.graphs import rooting
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.observables import tree_spectrum
from jaxgraphs.observables.batching import for_each
from jaxgraphs.samplers.moves import MOVES
from jaxgraphs.samplers.moves.deal import DEAL
from jaxgraphs.samplers.moves.regroup import REGROUP
from jaxgraphs.samplers.moves.splice import SPLICE
from jaxgraphs.samplers.moves.tip import TIP
from jaxgraphs.samplers.sampler import Sampler, advance_one, split_step

sys.path.insert(0, str(ROOT / "tests" / "support"))
import emulator
from shapes import shapes_of_trees

STEPS, CHAINS = 10**6, 4
GROWING = jg.weights.growing_network(2.5)


def _as_on_accelerators(sampler, seed, indices, start):
    """Return the final links with a TPU's flat state, and in each layout of an emulated GPU."""
    shared = (sampler.tables, sampler.wrappers, seed, split_step(0), np.uint32(STEPS))
    kernel = program.of(advance_one, (sampler.kernel,), shared, (indices, start))
    flat = jax.jit(functools.partial(kernel.plain, Target.TPU, "lockstep", pools=True))
    found = [flat(*jax.tree.leaves((shared, indices, start)))[0].edges]
    for layout in cuda.LAYOUTS:
        with emulator.as_on("cuda"), offload.only(layout):
            found.append(np.asarray(sampler.advance(seed, start, indices, 0, STEPS)[0].edges))
            assert not guard.faults
    return found


def compare(ensemble, move, name=None):
    """Report whether `move` gives identical chains under every schedule and number of cores."""
    start, seed = jg.initial_graphs(KEY, ensemble, CHAINS), bits.seed(KEY)
    indices = devices.chain_indices(0, CHAINS)

    def run(schedule, cores):
        with mock.patch.object(threads, "cores", lambda: cores):
            return (
                Sampler(spec_of(ensemble), move, schedule)
                .advance(seed, start, indices, 0, STEPS)[0]
                .edges
            )

    sampler = Sampler(spec_of(ensemble), move)
    found = [
        run(*each) for each in [("lockstep", 2), ("sequential", 2), ("fused", 1), ("fused", 3)]
    ]
    found += _as_on_accelerators(sampler, seed, indices, start)
    same = all(np.array_equal(each, found[0]) for each in found)
    holds = same and sampler.plan(start)[1].name == "fused" and (found[0] != start.edges).any()
    report(f"{ensemble!r}, {name or move}", holds, "identical" if same else "different")


def moves():
    for ensemble in (
        jg.Trees(200, GROWING),
        jg.GrowingTrees(200, 3),
        jg.Multigraphs(200, 300, GROWING),
        jg.SimpleGraphs(200, 400, GROWING),
        jg.SimpleGraphs(3000, 6000),  # too large for a matrix of bits
        jg.DirectedGraphs(200, 400),
        jg.DirectedGraphs(200, 400, simple=True),
    ):
        for move in MOVES[spec_of(ensemble).wiring]:
            compare(ensemble, move)
    for name, move in {"regroup": REGROUP, "deal": DEAL, "splice": SPLICE, "tip": TIP}.items():
        compare(jg.Trees(40, GROWING), (move,), name)


def constraints():
    compare(jg.Trees(40, {1: 1, 3: 1, 4: 1}), "auto")
    compare(jg.Trees(40, link_log_weight=lambda m, n: -0.1 * abs(m - n)), "auto", "link weights")
    compare(jg.CausalTrees(40, {1: 1, 3: 1, 4: 1}), "auto")
    compare(jg.SimpleGraphs(20, 24, connected=True), "auto")


def _measured(points, tree):
    sizes = rooting.subtree_sizes(tree)
    walks = tree_spectrum.closed_walks(points, tree)
    return rooting.parents(tree), rooting.longest_path(tree), sizes, walks


def large_trees():
    """Compare large trees' observables with those under a plain `jit`, an accelerator's form."""
    in_rounds = jax.jit(_measured)
    for power, chosen in ((16, range(8)), (20, (0, 1, 6))):
        trees, times = shapes_of_trees(2**power), 2 ** np.arange(1, int(1.5 * power) + 1)
        points, same, gaps = tree_spectrum.contour(times), True, []
        for tree in (trees[shape] for shape in chosen):
            found, expected = in_rounds(points, tree), for_each(_measured, tree, (), (points,))
            same &= all(map(np.array_equal, found[:2], expected[:2]))
            same &= np.array_equal(np.sort(found[2]), np.sort(expected[2]))
            gaps.append(np.abs(found[3] / expected[3] - 1).max())
        detail = f"return probabilities differ by at most {max(gaps):.1e}"
        report(f"{len(gaps)} trees of 2^{power} nodes", same and max(gaps) < 1e-3, detail)


if __name__ == "__main__":
    main(__doc__, [moves, constraints, large_trees])
