"""Compile the jobs for an H100 and a TPU v5e, with the real compilers and no device.

Run it with `make compile-check`. It counts launches, registers and memory, and cannot measure
speed.
"""

import functools
import time
from unittest import mock

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
from compilers import compile_for, resources
from harness import KEY, main, report

import jaxgraphs as jg
from jaxgraphs.backend import bits, devices, memory
from jaxgraphs.backend.fused import cuda, nvrtc, program
from jaxgraphs.graphs.noise import with_words
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.observables import catalogue, spectral, tree_spectrum
from jaxgraphs.observables.attributes import MAKERS
from jaxgraphs.observables.registry import FAMILIES
from jaxgraphs.rare import collective_variables, tallies, tunnelling
from jaxgraphs.rare.density_of_states import DensityOfStates
from jaxgraphs.rare.sweeps import Bounds, Log, Sweeper
from jaxgraphs.samplers import forests
from jaxgraphs.samplers.exact.configuration import with_degrees
from jaxgraphs.samplers.moves import MOVES
from jaxgraphs.workflows.dimensions import branches

CHAINS, NODES, STEPS = 4096, 1024, 100_000
# The most kernels that a job may launch, and the most for plain moves. Both are far below STEPS, so
# a job fails if it launches a kernel for each step.
MOST_LAUNCHES, MOST_PLAIN_LAUNCHES = 1000, 10
INDICES = np.arange(CHAINS, dtype=np.uint32)
GROWING = jg.weights.growing_network(3)
PLAIN = {
    "trees": jg.Trees(NODES, GROWING),
    "multigraphs": jg.Multigraphs(NODES, 2 * NODES, GROWING),
    "simple": jg.SimpleGraphs(NODES, 2 * NODES, GROWING),
    "directed": jg.DirectedGraphs(NODES, 2 * NODES, simple=True),
    "bipartite": jg.BipartiteGraphs((NODES // 4, 3 * NODES // 4), 2 * NODES, GROWING),
    "causal trees": jg.CausalTrees(NODES, GROWING),
}
SPECIAL = {
    "directed, mixed moves": PLAIN["directed"],
    "directed multigraphs": jg.DirectedGraphs(NODES, 2 * NODES),
    "degrees with gaps": jg.Trees(NODES, {1: 1, 3: 1}),
    "trees of 2^17 nodes": jg.Trees(2**17),
    "connected": jg.SimpleGraphs(NODES, 2 * NODES, connected=True),
    "link weights": jg.Trees(NODES, link_log_weight=lambda m, n: -0.1 * abs(m - n)),
    "a term on the mean distance": jg.Trees(NODES, terms={"mean_distance": -1.0}),
    "causal trees, relabelled": PLAIN["causal trees"],
    "growing trees, a term": jg.GrowingTrees(NODES, 3, terms={"mean_distance": -1.0}),
    "a term on the largest component": jg.SimpleGraphs(
        NODES, NODES, terms={"largest_component": 1}
    ),
    "fugacity and gwesp": jg.SimpleGraphs(NODES, fugacity=1 / NODES, terms={"gwesp:0.5": 1.0}),
    "two modes, a fugacity and attributes": jg.BipartiteGraphs(
        (NODES // 4, 3 * NODES // 4),
        fugacity=4 / NODES,
        terms={make(np.arange(NODES) % 3): 0.1 for make in MAKERS.values()},
    ),
    "joint degrees": jg.GivenDegrees(nx.barabasi_albert_graph(NODES, 2, 0), joint=True),
    "directed blocks": jg.GivenDegrees(
        jg.io.read(nx.gnm_random_graph(NODES, 2 * NODES, 0, True), directed=True),
        blocks=np.arange(NODES) % 3,
    ),
}
TREES, SIMPLE = PLAIN["trees"], PLAIN["simple"]


def batch(ensemble, chains=CHAINS):
    """Return the shapes of a batch of graphs from `ensemble`."""
    shapes = spec_of(ensemble).template
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((chains, *x.shape), x.dtype), shapes)


def sources(prog):
    """Return a program's CUDA source for each layout in which it can run."""
    function = program.for_cuda(prog)
    assert not isinstance(function, str), function
    return [cuda.plan(function, layout, CHAINS).source for layout in cuda.layouts(function)]


def examine(name, device, function, *arguments, holds=lambda compiled: True, copies=1):
    """Compile one job for `device`, report whether it passes, and return the compiled program.

    It must satisfy `holds`, and need no more memory than a piece is allowed, which is 1.5 times the
    estimate. On a GPU it must also add floats in a fixed order, and spill no registers.
    `copies` is the size of any axis that the job adds with `vmap`.
    """
    started = time.perf_counter()
    estimates, programs = [], set()
    over_chains = devices.over_chains

    def noting(kernel, static, shared, rows, *, workspace=0, **options):
        programs.add(prog := program.of(kernel, static, shared, rows))
        estimates.append(len(jax.tree.leaves(rows)[0]) * memory.estimate(prog, workspace))
        return over_chains(kernel, static, shared, rows, workspace=workspace, **options)

    with mock.patch.object(devices, "over_chains", noting):
        compiled = compile_for(device, lambda *given: function(*given), *arguments)
    share = compiled.memory / (copies * max(estimates))
    detail = f"{compiled.memory / 1e9:.2f} GB, {share:.2f} of the estimate"
    sound = share <= 1.5 and holds(compiled)
    if device == "H100":
        or_more = "+" if compiled.has_open_loops() else ""
        detail = f"{compiled.launches()}{or_more} launches; {detail}"
        sound &= not compiled.adds_floats_in_any_order()
        # Outside `jit` every kernel is fused, in whichever layout is fastest.
        used = [each for prog in programs for source in sources(prog) for each in resources(source)]
        registers, spilled = np.max(used, axis=0)
        detail += f"; fused, at most {registers} registers, {spilled} bytes spilled"
        sound &= not spilled
    report(
        f"{device}, {name}", sound, f"{detail}; compiled in {time.perf_counter() - started:.0f} s"
    )
    return compiled


def under(launches):
    """Return the test that a program is sure to launch fewer than this many kernels."""
    return lambda compiled: compiled.launches() < launches and not compiled.has_open_loops()


def is_fused(compiled):
    return bool(compiled.kernels) and under(MOST_LAUNCHES)(compiled)


def is_in_shared_memory(compiled):
    def uses_it(kernel):
        asked = f"shared_mem_bytes = {kernel.threads * kernel.shared_bytes}" in compiled.text
        return asked and kernel.shared_bytes and "st.shared" in nvrtc.ptx(kernel.source)

    return is_fused(compiled) and all(map(uses_it, compiled.kernels))


def job(ensemble, move="auto", steps=STEPS, schedule="auto", chains=CHAINS):
    """Return a function that calls `metropolis`, followed by its arguments."""

    def run(key, graphs):
        return jg.metropolis(key, ensemble, graphs, steps, move, schedule=schedule)

    return run, KEY, batch(ensemble, chains)


def returns(graphs, **options):
    """Measure the return probability at the times that `sample` uses by default."""
    times = spectral.default_times(graphs.nodes, graphs.tree)
    return jg.observables.return_probability(KEY, graphs, times, **options)


def moves():
    """Check that every move is fused, and keeps its graph in shared memory if that fits."""

    def is_plain(compiled):
        return is_in_shared_memory(compiled) and compiled.launches() <= MOST_PLAIN_LAUNCHES

    for kind, ensemble in PLAIN.items():
        for move in MOVES[spec_of(ensemble).wiring]:
            examine(f"{kind}, {move}", "H100", *job(ensemble, move), holds=is_plain)
    examine("triadic moves", "H100", *job(SPECIAL["fugacity and gwesp"], "triadic"), holds=is_fused)
    for name, ensemble in SPECIAL.items():
        fits = ensemble.nodes == NODES
        examine(name, "H100", *job(ensemble), holds=is_in_shared_memory if fits else is_fused)

    def at_each_beta(betas, graphs):
        def moved(beta):
            trees = jg.Trees(NODES, jg.weights.growing_network(beta))
            return jg.metropolis(KEY, trees, graphs, STEPS)

        return jax.vmap(moved)(betas)

    def is_one_launch(compiled):
        return is_in_shared_memory(compiled) and len(compiled.kernels) == 1

    betas = np.linspace(2.5, 4, 8, dtype=np.float32)
    examine("traced beta", "H100", at_each_beta, betas, batch(TREES), holds=is_one_launch, copies=8)


def biased():
    """Check one launch of each part of a sweep of `rare`, and the tallies of a sweep."""
    bias = DensityOfStates(np.arange(64, dtype=np.float32), np.zeros(65)).bias()
    bounds = Bounds.of(CHAINS, 0, 64)
    cases = [(TREES, name) for name in ("leaves", "max_degree", "diameter", "spectral_dimension")]
    cases += [(TREES, name) for name in ("mean_distance", "largest_eigenvalue")]
    cases += [(PLAIN["causal trees"], "mean_distance")]
    cases += [(SIMPLE, name) for name in ("largest_component", "core_size:2", "spectral_gap")]
    cases += [(jg.SimpleGraphs(NODES, fugacity=2 / NODES), "percolation:0.5")]
    for ensemble, name in [*cases, (PLAIN["directed"], "outbreak:0.1")]:
        spec, graphs = spec_of(ensemble), batch(ensemble)
        variable = collective_variables.choose(spec, catalogue.resolve(name, spec.template), True)
        sweeper = Sweeper(spec, variable, "auto", deep=True)
        if variable.reads_noise:
            graphs = with_words(
                graphs, jax.ShapeDtypeStruct((CHAINS, NODES + spec.links), np.uint32)
            )
        for kind, part in zip(("moves", "further moves"), sweeper.parts, strict=False):
            firsts, quotas = np.zeros((1, 2), np.uint32), np.full(CHAINS, 256, np.uint32)
            given = (
                part._replace(steps=256),
                bits.seed(KEY),
                bias,
                firsts,
                INDICES,
                bounds,
                quotas,
            )
            run = functools.partial(sweeper.launch, *given)
            examine(f"biased by {name}, {kind}", "H100", run, graphs, holds=is_fused)
    learned = tunnelling.MulticanonicalBias(
        DensityOfStates(np.arange(64, dtype=np.float32), np.zeros(65)), 10**5
    )
    weighted, hub = SPECIAL["link weights"], jg.observables.max_degree
    sampler = tunnelling.sampler_for(spec_of(weighted), hub, "auto", "auto", learned)
    run = functools.partial(
        sampler.advance, bits.seed(KEY), indices=INDICES, first_step=0, steps=2**17
    )
    examine("across a transition", "H100", run, batch(weighted), holds=is_fused)
    types = [np.float32] * 3 + [np.int32] * 2
    parts = [Log._make(jax.ShapeDtypeStruct((2048, 2**16), dtype) for dtype in types)]
    for kernel, static, shared in (
        (tallies.of_stage, (256,), (np.int32(66), bias)),
        (tallies.of_frontier, (), (np.float32(1), np.float32(9), bias)),
    ):
        run = functools.partial(tallies.over_chains, kernel, static, shared, Bounds.of(2048, 0, 64))
        examine(f"tallies {kernel.__name__}", "H100", run, parts, holds=under(MOST_LAUNCHES))


def draws():
    """Check the exact draws, the starting graphs and the models of matter."""
    for name in ("trees", "causal trees", "multigraphs", "directed multigraphs"):
        run = functools.partial(jg.draw, ensemble=(PLAIN | SPECIAL)[name], chains=CHAINS)
        examine(f"exact {name}", "H100", run, KEY, holds=under(5000))
    for name, size in {"G(N, L)": {"links": NODES}, "G(N, p)": {"fugacity": 2 / NODES}}.items():
        run = functools.partial(jg.draw, ensemble=jg.SimpleGraphs(NODES, **size), chains=CHAINS)
        examine(f"exact {name}", "H100", run, KEY)
    degrees = np.resize([1, 1, 3, 1], NODES)
    parts, labels = forests.code_nodes(degrees), jax.ShapeDtypeStruct((CHAINS, NODES), np.int32)
    for name, run in {
        "configuration model": lambda key: with_degrees(bits.seed(key), [degrees], False, INDICES),
        "causal trees of given degrees": lambda key: with_degrees(
            bits.seed(key), [np.array([1] + [2] * (NODES - 2) + [1])], True, INDICES, causal=True
        ),
        "growing trees": lambda key: jg.growing_trees(key, NODES, 3, CHAINS),
        "starts": lambda key: jg.initial_graphs(key, SIMPLE, CHAINS),
    }.items():
        examine(name, "H100", run, KEY, holds=under(MOST_LAUNCHES))

    def reforest(key, trees):
        shared = (parts, bits.seed(key), jnp.uint32(0), jnp.uint32(1))
        return devices.over_chains(
            forests.advance, (), shared, (INDICES, trees), workspace=256 * NODES
        )

    examine("a round of null forests", "H100", reforest, KEY, labels)
    examine(
        "Ising spins", "H100", lambda graphs: jg.matter.ising(KEY, graphs, 2.0, 1), batch(SIMPLE)
    )
    examine("decimation", "H100", functools.partial(jg.matter.decimate, KEY), batch(SIMPLE))


def observables():
    """Check the costly observables one by prog, and all the others together."""
    alone = {
        "return_probability": returns,
        "return_excess": functools.partial(returns, excess=True),
        "spectral_density": functools.partial(jg.observables.spectral_density, KEY),
    }
    costly = "mean_distance diameter distance_distribution spectral_dimension".split()
    costly += ["largest_eigenvalue", "spectral_gap"]
    alone |= {name: getattr(jg.observables, name) for name in costly}
    alone["outbreak"] = functools.partial(jg.observables.outbreak(0.5), KEY)
    special = (*alone, *FAMILIES, *MAKERS, "with_noise")
    others = (name for name in jg.observables.__all__ if name not in special)
    rest = (
        *(getattr(jg.observables, name) for name in others),
        jg.observables.gwesp(0.5),
        jg.observables.core_size(2),
        *(make(np.arange(NODES) % 7) for make in MAKERS.values()),
    )

    def together(graphs):
        return catalogue.for_each(catalogue._apply, graphs, (rest,))

    for kind in ("trees", "simple"):
        for name, function in (alone | {"all others at once": together}).items():
            examine(f"{kind}, {name}", "H100", function, batch(PLAIN[kind]))
    examine(
        "a fugacity, all others at once", "H100", together, batch(SPECIAL["fugacity and gwesp"])
    )
    scales = 2 ** np.arange(2, 9)
    shared = tree_spectrum.contour(scales), tree_spectrum.levels_of(scales)

    def absorbed(trees):
        return catalogue.for_each(branches.absorbed_modes, trees, (), shared)

    examine("trees, the modes of branches", "H100", absorbed, batch(PLAIN["trees"]))
    for kind in ("causal trees", "simple"):
        examine(
            f"{kind}, log_weight",
            "H100",
            functools.partial(jg.log_weight, PLAIN[kind]),
            batch(PLAIN[kind]),
        )
    small = batch(jg.SimpleGraphs(256, 512))
    examine("256 nodes, spectral_dimension", "H100", jg.observables.spectral_dimension, small)


def large_trees():
    """Check that a tree 16 times as large needs fewer than twice the launches."""
    for function in (jg.observables.mean_distance, jg.observables.diameter, returns):
        most = 5000
        for power in (16, 20):
            name, trees = f"64 trees of 2^{power}, {function.__name__}", jg.Trees(2**power)
            most = (
                2 * examine(name, "H100", function, batch(trees, 64), holds=under(most)).launches()
            )


def copies_the_state(compiled, chains=CHAINS):
    """Return whether a step makes an array as large as the degrees, except by scattering."""
    steps = [each for each in compiled.operations() if len(each.turns) >= 2]
    large = [each for each in steps if each.size >= chains * NODES]
    assert large, "the steps were not found"
    return any(each.kind != "fusion" or "/scatter" not in each.text for each in large)


def tpu():
    """Check the moves, draws and observables for a TPU, where no step may copy the state."""
    for kind in ("trees", "multigraphs", "simple"):
        examine(f"{kind}, moves", "v5e", *job(PLAIN[kind]), holds=lambda c: not copies_the_state(c))
    examine("causal trees, moves", "v5e", *job(PLAIN["causal trees"]))
    weighed = job(jg.SimpleGraphs(NODES, fugacity=1 / NODES, terms={"triangles": 0.5}))
    examine("fugacity and triangles, moves", "v5e", *weighed)
    examine("exact trees", "v5e", lambda key: jg.draw(key, TREES, CHAINS), KEY)
    examine(
        "exact causal trees", "v5e", lambda key: jg.draw(key, PLAIN["causal trees"], CHAINS), KEY
    )
    for function in (jg.observables.mean_distance, jg.observables.diameter, returns):
        name = f"trees, {function.__name__}"
        examine(name, "v5e", function, batch(TREES), holds=lambda made: made.memory < 3e9)
    with mock.patch("jaxgraphs.backend.pool.pooled", lambda memory: memory):
        rows = compile_for("v5e", *job(PLAIN["multigraphs"], chains=1024))
    report("a row for each chain would fail", copies_the_state(rows, 1024), "it is laid out anew")


def controls():
    """Run the negative controls, which show that the checks above can fail."""
    count = compile_for("H100", *job(PLAIN["multigraphs"], schedule="lockstep")).launches()
    report("lockstep would fail", count > STEPS, f"{count} launches")
    operations = compile_for("H100", *job(TREES, steps=10**9)).operations()
    length = 10**9 / sum(np.prod(each.turns) for each in operations if each.kind == "custom-call")
    report("a launch is bounded", 2**17 < length <= 2**18, f"{length:.0f} of 10^9 moves in each")
    floats = compile_for("H100", lambda x, i: x.at[i].add(x), np.zeros(CHAINS, "f4"), INDICES)
    report("a float scatter would fail", floats.adds_floats_in_any_order(), "it is seen")


if __name__ == "__main__":
    main(__doc__, [moves, biased, draws, observables, large_trees, tpu, controls])
