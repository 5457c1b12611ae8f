"""Every fused kernel, in each layout of a GPU, must give the same results as lockstep.

The kernels run on a GPU if there is one, and otherwise on the emulator under AddressSanitizer.
"""

import functools
from contextlib import nullcontext

import emulator
import jax
import networkx as nx
import numpy as np
import pytest
from cases import GROWING, link_log_weight
from tiers import long

import jaxgraphs as jg
from jaxgraphs.backend import bits, devices, offload
from jaxgraphs.backend.fused import cuda, guard
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.observables.attributes import MAKERS
from jaxgraphs.rare import collective_variables, tallies, tunnelling
from jaxgraphs.rare.density_of_states import DensityOfStates
from jaxgraphs.rare.sweeps import Bounds, Sweeper
from jaxgraphs.samplers.moves import MOVES
from jaxgraphs.samplers.moves.deal import DEAL
from jaxgraphs.samplers.moves.regroup import REGROUP
from jaxgraphs.samplers.moves.splice import SPLICE
from jaxgraphs.samplers.moves.swap import TRIPLE_SWAP
from jaxgraphs.samplers.moves.tip import TIP
from jaxgraphs.samplers.sampler import Sampler

CHAINS = 11  # on a card of one multiprocessor: three blocks of 3 threads, and one of 2
TREES, SIMPLE = jg.Trees(40, GROWING), jg.SimpleGraphs(30, 45, GROWING)
PLAIN = {
    "trees": TREES,
    "multigraphs": jg.Multigraphs(30, 45, GROWING),
    "simple": SIMPLE,
    "directed": jg.DirectedGraphs(30, 45, simple=True),
    "bipartite": jg.BipartiteGraphs((10, 20), 45, GROWING),
    "causal": jg.CausalTrees(40, GROWING),
}
SPECIAL = {
    "directed, mixed moves": PLAIN["directed"],
    "directed multigraphs": jg.DirectedGraphs(30, 45),
    "connected": jg.SimpleGraphs(20, 24, connected=True),
    "gaps": jg.Trees(40, {1: 1, 3: 1, 4: 1}),
    "link weights": jg.Trees(40, link_log_weight=link_log_weight),
    "mean distance": jg.Trees(40, terms={"mean_distance": -1.0}),
    "causal, relabelled": PLAIN["causal"],
    "causal, gaps": jg.CausalTrees(40, {1: 1, 3: 1, 4: 1}),
    "causal, mean distance": jg.GrowingTrees(40, 3, terms={"mean_distance": -1.0}),
    "largest component": jg.SimpleGraphs(30, 25, terms={"largest_component": 0.1}),
    "fugacity and gwesp": jg.SimpleGraphs(20, fugacity=0.1, terms={"gwesp:0.5": 0.3}),
    "two modes, fugacity and attributes": jg.BipartiteGraphs(
        (10, 20), fugacity=0.2, terms={make(np.arange(30) % 3): 0.2 for make in MAKERS.values()}
    ),
    "joint degrees": jg.GivenDegrees(nx.karate_club_graph(), joint=True),
    "directed blocks": jg.GivenDegrees(
        jg.io.read(nx.gnm_random_graph(12, 40, 0, True), directed=True), blocks=np.arange(12) % 2
    ),
}
CASES = {
    f"{kind}, {move}": (ensemble, move)
    for kind, ensemble in PLAIN.items()
    for move in MOVES[spec_of(ensemble).wiring]
}
CASES |= {name: (ensemble, "auto") for name, ensemble in SPECIAL.items()}
CASES |= {
    name: (TREES, (move,))
    for name, move in {"regroup": REGROUP, "deal": DEAL, "splice": SPLICE, "tip": TIP}.items()
}
CASES["directed, three links swapped"] = (PLAIN["directed"], (TRIPLE_SWAP,))
DENSITY = DensityOfStates(np.arange(8.5, 30, dtype=np.float32), -0.3 * np.arange(23.0))


@pytest.fixture
def launches(monkeypatch):
    """Collect the launches that are planned during the test, for a card of one multiprocessor."""
    made, plan = [], cuda.plan
    with nullcontext() if cuda.gpus() else emulator.as_on("cuda", sanitized=True):
        with monkeypatch.context() as patch:
            patch.setattr(cuda, "card", lambda: cuda.Card(1, 48 * 1024))
            patch.setattr(cuda, "plan", lambda *given: made.append(plan(*given)) or made[-1])
            yield made
        assert not guard.faults


def on_host(run):
    with offload.only(offload.HOST):
        return jax.device_get(run())


def assert_each_layout_gives(expected, run, launches, layouts=cuda.LAYOUTS, rtol=0):
    """Check that `run()` gives `expected` in each layout, and that it really used that layout."""
    for layout in layouts:
        launches.clear()
        with offload.only(layout):
            found = jax.device_get(run())
        for one, other in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
            np.testing.assert_allclose(one, other, rtol=rtol, atol=rtol / 10)
        assert any(each.shared_bytes for each in launches) == (layout == "shared")
        assert launches and all(each.blocks * each.threads > CHAINS for each in launches)


def advanced(key, sampler, start, steps):
    indices = devices.chain_indices(5, CHAINS)
    return sampler.advance(bits.seed(key), start, indices, 2**32 - 2**16, steps)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name if name == "trees, graft" else long(name) for name in CASES])
def test_moves(key, launches, name):
    ensemble, move = CASES[name]
    start = on_host(lambda: jg.initial_graphs(key, ensemble, CHAINS))
    fused, lockstep = (Sampler(spec_of(ensemble), move, each) for each in ("fused", "lockstep"))
    expected = advanced(key, lockstep, start, 1001)  # the last block of steps is incomplete
    assert np.median(expected[1]) > 0
    assert_each_layout_gives(expected, lambda: advanced(key, fused, start, 1001), launches)


@pytest.mark.long
def test_moves_across_a_transition(key, launches):
    start, learned = (
        on_host(lambda: jg.draw(key, TREES, CHAINS)),
        tunnelling.MulticanonicalBias(DENSITY, 1000),
    )
    fused, lockstep = (
        tunnelling.sampler_for(spec_of(TREES), jg.observables.max_degree, "auto", each, learned)
        for each in ("fused", "lockstep")
    )
    expected = advanced(key, lockstep, start, fused.step_multiple)
    assert_each_layout_gives(
        expected, lambda: advanced(key, fused, start, fused.step_multiple), launches
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("ensemble", "name"), [(TREES, "leaves"), (TREES, "diameter"), (SIMPLE, "largest_component")]
)
def test_biased_moves_and_their_tallies(key, launches, monkeypatch, ensemble, name):
    start = on_host(lambda: jg.initial_graphs(key, ensemble, CHAINS))
    variable = collective_variables.choose(spec_of(ensemble), getattr(jg.observables, name), True)
    sweeper = Sweeper(spec_of(ensemble), variable, "auto")
    bias, bounds = DENSITY.bias(), Bounds.of(CHAINS, 0, 22, 2, 9)
    quotas = sweeper.quotas(CHAINS, np.tile(np.linspace(0, 1, CHAINS), (len(sweeper.parts), 1)))
    sweep = functools.partial(sweeper.sweep, bits.seed(key), 3, bias, bounds, start, None, quotas)
    with monkeypatch.context() as patch:
        over_chains = devices.over_chains
        patch.setattr(devices, "over_chains", lambda *a, **_: over_chains(*a, schedule="lockstep"))
        expected = sweep()
    assert_each_layout_gives(expected, sweep, launches, rtol=1e-6)

    def tally():
        stage = tallies.stage(expected.logs, CHAINS, 24, bias, bounds)
        return stage, tallies.frontier(expected.logs, CHAINS, 1, 9.5, bias, bounds)

    assert_each_layout_gives(on_host(tally), tally, launches, ["global"], rtol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["trees", "simple"])
def test_observables(key, launches, kind):
    graphs = on_host(lambda: jg.initial_graphs(key, PLAIN[kind], CHAINS))
    names = "degree_histogram assortativity clustering largest_component mean_distance diameter"
    functions = [getattr(jg.observables, n) for n in [*names.split(), "distance_distribution"]]
    functions += [lambda graphs: jg.observables.return_probability(key, graphs, [2, 8, 32])]

    def measure(graphs):
        return [function(graphs) for function in functions]

    in_lockstep = jax.jit(measure)(graphs)
    assert not launches
    assert_each_layout_gives(in_lockstep, lambda: measure(graphs), launches, ["global"], 1e-3)


@pytest.mark.long
def test_draws_are_those_of_the_host_under_jit_too(key, launches):
    def draws(key):
        return [
            jg.draw(key, TREES, CHAINS),
            jg.draw(key, SPECIAL["directed multigraphs"], CHAINS),
            jg.initial_graphs(key, SIMPLE, CHAINS),
            jg.configuration_model(key, [3, 2, 2, 1], CHAINS),
            jg.growing_trees(key, 40, 2.5, CHAINS),
            jg.draw(key, PLAIN["causal"], CHAINS),
        ]

    expected = on_host(lambda: draws(key))
    assert_each_layout_gives(expected, lambda: draws(key), launches, ["global"])
    np.testing.assert_equal(*map(jax.tree.leaves, jax.device_get([jax.jit(draws)(key), expected])))


@pytest.mark.long
def test_traced_parameters_and_log_weights(key, launches):
    def moved(beta):
        trees = jg.GrowingTrees(40, beta, terms={"leaves": beta / 10})
        return jg.metropolis(key, trees, start, 300)[0]

    start, betas = on_host(lambda: jg.growing_trees(key, 40, 3, CHAINS)), np.array([2.5, 4.0])
    found = jax.device_get(jax.jit(jax.vmap(moved))(betas))
    assert len(launches) > 0
    # A rounding of the traced weights may change a rare step, and with it that chain.
    for edges, beta in zip(found.edges, betas, strict=True):
        expected = on_host(functools.partial(moved, beta)).edges
        assert (edges == expected).all(axis=(1, 2)).sum() >= CHAINS - 1
    weigh = functools.partial(jg.log_weight, SPECIAL["causal, mean distance"], start)
    assert_each_layout_gives(on_host(weigh), weigh, launches, ["global"], 1e-6)


@pytest.mark.long
def test_under_jit_vmap_and_shard_map_the_guarded_binary_runs(key, launches):
    def moved(key, graphs):
        return jg.metropolis(key, TREES, graphs, 300)[0].edges

    start, keys = on_host(lambda: jg.draw(key, TREES, CHAINS)), jax.random.split(key, 2)
    expected = np.stack([on_host(functools.partial(moved, each, start)) for each in keys])
    mesh, split = jax.sharding.Mesh(jax.local_devices()[:1], "x"), jax.P("x")
    sharded = jax.shard_map(moved, mesh=mesh, in_specs=(jax.P(), split), out_specs=split)
    np.testing.assert_array_equal(jax.jit(moved)(keys[0], start), expected[0])
    np.testing.assert_array_equal(jax.jit(sharded)(keys[1], start), expected[1])
    np.testing.assert_array_equal(jax.jit(jax.vmap(moved, (0, None)))(keys, start), expected)
    assert len(launches) >= 4 and len({each.source for each in launches}) == 1
    assert all(each.shared_bytes for each in launches)


@pytest.mark.slow
@pytest.mark.skipif(bool(cuda.gpus()), reason="this tests the emulator")
@pytest.mark.parametrize(
    "fault", ["shared_memory[threadIdx.x * 8 + 8] = 1", "((int*)result)[threadIdx.x + 1] = 1"]
)
def test_the_emulator_finds_a_stray_write(fault):
    launch = cuda.Launch(f"void chains(void* result) {{ {fault}; }}", 1, 2, 8, 0)
    with pytest.raises(AssertionError, match="AddressSanitizer"):
        emulator.run(launch, [jax.ShapeDtypeStruct((2,), np.int32)], [], sanitized=True)
