"""The driver and the warm-up, on chains whose autocorrelation time is known."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxgraphs as jg
from jaxgraphs.chains import pilot, warmup
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job, OutOfTime
from jaxgraphs.model.ensemble import spec_of

STARTS = ["below", "above"]


class Autoregressive(NamedTuple):
    """Unit normal noise around `centres`, with the autocorrelation exp(-steps / time)."""

    time: float
    centres: float | np.ndarray = 0.0
    longest: int = 2**30

    def chunk(self, chains):
        return self.longest

    def advance(self, seed, values, indices, first_step, steps):
        noise = np.random.default_rng([seed, first_step]).normal(size=len(values))
        kept = math.exp(-steps / self.time)
        return self.centres + kept * (values - self.centres) + (1 - kept**2) ** 0.5 * noise, steps


def warmed_up(kernel, limits):
    driver = Driver.start(kernel, 0, np.tile([-20.0, 20.0], 16), Job())
    return driver, warmup.warm_up(driver, lambda each: {"x": each.state}, STARTS, limits)


@given(st.integers(1, 50), st.integers(0, 200))
def test_the_job_ticks_before_each_chunk(longest, steps):
    job, ticks = Job(), []
    driver = Driver.start(Autoregressive(1, longest=longest), 0, np.zeros(3), job, step=7)
    job.tick = lambda: ticks.append(driver.step)
    assert driver.advance(steps) == steps and driver.step == 7 + steps
    assert ticks == list(range(7, 7 + steps, longest))


def test_the_time_limit_waits_for_a_result():
    driver = Driver.start(Autoregressive(1, longest=1), 0, np.zeros(3), Job(deadline=0))
    driver.job.has_result = False
    driver.advance(5)
    driver.job.has_result = True
    with pytest.raises(OutOfTime):
        driver.advance(5)
    assert driver.step == 5


@pytest.mark.parametrize("time", [3, 100, 5000])
def test_the_spacing_is_near_the_autocorrelation_time(time):
    _, trial = warmed_up(Autoregressive(time), warmup.Limits(1, 2**20))
    assert trial.result.converged and not trial.failure
    assert time < trial.result.spacing < 4 * time
    assert 20 * math.exp(-trial.result.burn_in / time) < 1e-3


@pytest.mark.parametrize("time", [3, 100, 5000])
def test_the_measured_relaxation_forgets_the_starts_sooner_than_the_warm_up_ends(time):
    _, trial = warmed_up(Autoregressive(time), warmup.Limits(1, 2**20))
    assert trial.relaxation() < trial.result.burn_in
    # What is left of a start 20 standard deviations away, at the first draw:
    assert 20 * math.exp(-(trial.relaxation() + trial.result.spacing) / time) < 0.01


def test_phases_end_the_warm_up_early_and_are_described():
    _, trial = warmed_up(Autoregressive(3, np.tile([-9.0, 9.0], 16)), warmup.Limits(1, 2**20))
    assert trial.is_stuck and not trial.result.converged and trial.result.spacing < 16
    assert "from below" in trial.failure and "from above" in trial.failure


@pytest.mark.parametrize("limit", [{"last_spacing": 8}, {"last_spacing": 2**20, "max_steps": 200}])
def test_a_warm_up_that_reaches_its_limit_says_so(limit):
    driver, trial = warmed_up(Autoregressive(100), warmup.Limits(1, **limit))
    assert trial.failure and driver.step == 3 + 10 * (1 + 2 + 4 + 8)


def test_a_resumed_warm_up_ends_as_an_unbroken_one():
    kernel, limits, saved = Autoregressive(100), warmup.Limits(1, 2**20), []
    driver = Driver.start(kernel, 0, np.tile([-20.0, 20.0], 16), Job())

    def monitor(each):
        return {"x": each.state}

    def save(position):
        saved.append((driver.state, driver.step, position))

    whole = warmup.warm_up(driver, monitor, STARTS, limits, save=save)
    values, step, position = saved[3]
    resumed = Driver.start(kernel, 0, values, Job(), step)
    assert warmup.warm_up(resumed, monitor, STARTS, limits, position).result == whole.result
    np.testing.assert_array_equal(resumed.state, driver.state)


def test_three_scalars_of_one_name_are_all_monitored():
    def named_leaves(function):
        function.__name__ = "leaves"
        return function

    term = named_leaves(lambda graph: graph.edges[0, 0] * 1.0)
    measured = {"leaves": named_leaves(lambda graph: graph.edges[0, 1])}
    spec = spec_of(jg.Trees(8, terms={term: 0.1}))
    monitored = pilot.monitored(spec, False, measured)
    assert jg.observables.leaves in monitored.values()
    assert spec.terms[0].function in monitored.values()
    assert "leaves" not in monitored
