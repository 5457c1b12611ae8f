"""The wrappers around the Metropolis step keep the law, alone and in every combination."""

import functools

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from cases import CHAINS, GROWING, growing, one_start
from shapes import with_rules
from tiers import long

import jaxgraphs as jg
from jaxgraphs.backend import bits, devices
from jaxgraphs.model.ensemble import spec_of
from jaxgraphs.observables.registry import SCALARS
from jaxgraphs.rare import tunnelling
from jaxgraphs.rare.density_of_states import DensityOfStates, log_bias
from jaxgraphs.samplers.sampler import Sampler, wrapped
from jaxgraphs.samplers.terms import Biased
from jaxgraphs.samplers.wrappers import surrogate
from jaxgraphs.samplers.wrappers.rejection import Rejection

GAPS = {1: 1.0, 3: 1.0, 5: 0.5}
FEW = 20_000  # chains, for the 96 trees that have these degrees
WEIGHTS = {"plain": (GROWING, growing), "gaps": (GAPS, lambda n: GAPS.get(n, 0))}
# A bias that has nothing to do with the law.
BIAS = tunnelling.filling(
    DensityOfStates(np.array([2.5, 3.5, 4.5], np.float32), np.array([0.0, -2, 0, -1]))
)


def rejecting(weights="plain", schedule="auto", patience=50):
    hub = SCALARS["max_degree"]
    term = Biased(function=hub.function, update=hub.properties.update, log_weight=log_bias)
    sampler = Sampler(spec_of(jg.Trees(6, WEIGHTS[weights][0])), "auto", schedule, term)
    segment = max(sampler.step_multiple, 8)
    sampler.reject_bias(BIAS, Rejection(np.uint32(segment), np.uint32(patience)))
    return sampler


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "patience", "steps"),
    [long("plain", 50, 1024), ("plain", 1, 1024), long("gaps", 50, 3072)],
)
def test_rejection_leaves_no_trace_of_its_bias(key, weights, patience, steps):
    chains = CHAINS if weights == "plain" else FEW
    law, indices = laws.trees(6, WEIGHTS[weights][1]), devices.chain_indices(0, chains)
    sampler, start = rejecting(weights, patience=patience), one_start(law, 6)[:chains]
    graphs, _ = sampler.advance(bits.seed(key), start, indices, 0, steps)
    laws.assert_follows(laws.tally(graphs), law)
    sampler.wrappers = sampler.wrappers[:-1]
    biased, _ = sampler.advance(bits.seed(key), start, indices, 0, 1024)
    assert laws.p_value(laws.tally(biased), law) < 1e-6


def _with_leaps(kernel, tables, wrappers, seed, index, graph):
    kernel = kernel.with_constants(tables)
    leaps = functools.partial(surrogate.walk, jnp.float32(3), kernel, tables)
    key, steps = bits.derive(seed, index, bits.Purpose.METROPOLIS), jnp.uint32(3072)
    walk = wrapped(kernel, tables, leaps, wrappers)
    return walk(key, jnp.zeros(2, jnp.uint32), (0 * steps, steps), graph, True).graph


@pytest.mark.long
def test_leaps_across_gaps_under_a_rejected_bias_keep_the_law(key):
    law, sampler = laws.trees(6, WEIGHTS["gaps"][1]), rejecting("gaps")
    rows = (devices.chain_indices(0, FEW), one_start(law, 6)[:FEW])

    def tally(wrappers):
        shared = (sampler.tables, wrappers, bits.seed(key))
        run = functools.partial(devices.over_chains, workspace=4096, schedule="fused")
        return laws.tally(jax.device_get(run(_with_leaps, (sampler.kernel,), shared, rows)))

    laws.assert_follows(tally(sampler.wrappers), law)
    assert laws.p_value(tally(sampler.wrappers[:1]), law) < 1e-6


@pytest.mark.long
def test_rejection_depends_on_neither_the_schedule_nor_the_calls(key, as_on_accelerator):
    seed, start, indices = bits.seed(key), jg.draw(key, jg.Trees(6), 8), devices.chain_indices(0, 8)
    whole = rejecting(schedule="lockstep").advance(seed, start, indices, 0, 256)[0]
    sequential = rejecting(schedule="sequential")
    half = sequential.advance(seed, start, indices, 0, 96)[0]
    assert (sequential.advance(seed, half, indices, 96, 160)[0].edges == whole.edges).all()


@pytest.mark.slow
@pytest.mark.parametrize(("is_directed", "least"), [(False, 1), long(False, 4), long(True, 4)])
def test_rounds_of_swaps_are_uniform_on_connected_graphs(key, is_directed, least):
    """Some swaps cut off 3 nodes or fewer, which the search sees, and others 4, which it misses."""
    links = [(0, 1), (1, 2), (2, 3), (3, 0), (3, 4), (4, 5), (4, 6), (4, 7)]
    kind = jg.DirectedGraphs(8, 8, simple=True) if is_directed else jg.SimpleGraphs(8, 8)
    spec, law = spec_of(with_rules(kind, connected=True)), laws.like(links, 8, is_directed, None, 1)
    assert len(laws.like(links, 8, is_directed)) > len(law)

    def run(schedule, chains):
        sampler = Sampler(spec, "swap", schedule, least_component=least)
        start, indices = one_start(law, 8, is_directed)[:chains], devices.chain_indices(0, chains)
        return sampler.advance(bits.seed(key), start, indices, 0, 16 * sampler.step_multiple)[0]

    laws.assert_follows(laws.tally(graphs := run("auto", CHAINS)), law)
    assert (run("lockstep", 8).edges == graphs.edges[:8]).all()
