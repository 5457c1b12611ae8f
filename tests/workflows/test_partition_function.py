import math

import numpy as np
import pytest
from partition_sums import ANNEALED, FORMULAS, HUBS, attractive_trees
from tiers import long

import jaxgraphs as jg
from jaxgraphs.workflows.partition_function import annealing, estimation


@pytest.mark.parametrize("name", FORMULAS)
def test_formulas_match_enumeration(key, name):
    ensemble, exact = FORMULAS[name]
    found = jg.log_partition_function(key, ensemble)
    assert (found.value, found.error, found.status) == (pytest.approx(exact()), 0, "ok")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*not known to be ergodic")
@pytest.mark.parametrize("name", [*list(ANNEALED)[:2], *map(long, list(ANNEALED)[2:])])
def test_annealing_matches_enumeration(key, name):
    ensemble, exact = ANNEALED[name]
    found = jg.log_partition_function(key, ensemble)
    assert found.status == "ok" and 0 < found.error <= 0.02
    miss = found.value - exact()
    assert abs(miss) < 4 * found.error < abs(miss - 0.2)


def test_bennetts_errors_cover_and_its_bounds_hold():
    """Gaussian works of variance v have the means ratio - v / 2 and ratio + v / 2."""
    rng = np.random.default_rng(0)

    def estimates(variance):
        works = rng.normal(3 + variance * np.array([[-0.5], [0.5]]), variance**0.5, (400, 2, 256))
        return np.array([annealing.bennett(*each) for each in works]).T

    values, errors, overlaps = estimates(2)
    assert overlaps.all() and 0.9 < np.sqrt(np.mean(((values - 3) / errors) ** 2)) < 1.1
    values, errors, overlaps = estimates(200)
    assert not overlaps.any() and (np.abs(values - 3) < errors).all()


@pytest.mark.long
def test_at_a_first_order_transition_both_phases_count(key):
    trees, exact = attractive_trees(64, 4.35)
    found = jg.log_partition_function(key, trees, error=0.05)
    assert found.status == "ok" and abs(found.value - exact) < 4 * found.error


@pytest.mark.long
def test_beyond_a_first_order_transition_it_is_bounded(key):
    trees, exact = attractive_trees(64, 9)
    with pytest.warns(jg.SamplingWarning, match="only known to within"):
        found = jg.log_partition_function(key, trees, effort=0.01)
    assert found.status == "bounded" and abs(found.value - exact) < found.error


@pytest.mark.long
def test_phases_that_are_not_crossed_leave_no_error(key, monkeypatch):
    monkeypatch.setattr(estimation._Estimation, "_across_phases", lambda *_: None)
    with pytest.warns(jg.SamplingWarning, match="no reliable error"):
        found = jg.log_partition_function(key, attractive_trees(64, 4.35)[0], effort=0.01)
    assert (found.status, found.error) == ("not mixed", math.inf)


@pytest.mark.slow
def test_a_term_that_never_changed_is_not_trusted(key):
    def needle(graph):
        return (graph.degrees[5] == 17) & (graph.degrees[6] == 33)

    with pytest.warns(jg.SamplingWarning, match="had one value on every graph"):
        found = jg.log_partition_function(key, jg.Multigraphs(30, 40, terms={needle: 1e3}))
    assert found.status == "unchecked"


@pytest.mark.slow
def test_the_time_limit_leaves_no_number(key):
    with pytest.warns(jg.SamplingWarning, match="max_time"):
        found = jg.log_partition_function(key, ANNEALED["simple graphs"][0], max_time=1e-9)
    assert math.isnan(found.value) and (found.error, found.status) == (math.inf, "not reached")


@pytest.mark.slow
def test_a_scan_reports_it_and_resumes_only_with_it(key, tmp_path):
    def scan(**options):
        def family(links):
            return jg.SimpleGraphs(6, links, HUBS)

        saving = {"out": tmp_path / "scan.nc", "resume": True}
        return jg.scan(key, family, {"links": [6, 16]}, 64, 8, "leaves", **saving, **options)

    with pytest.warns(jg.SamplingWarning, match="impossible"):
        table = scan(log_partition_function=True)
    (value, lacking), error = (
        table["log_partition_function"].values,
        table["log_partition_function_error"].values[0],
    )
    assert abs(value - ANNEALED["simple graphs"][1]()) < 4 * error <= 0.08 and math.isnan(lacking)
    with pytest.raises(ValueError, match="other settings"):
        scan()


@pytest.mark.parametrize("name", ["error", "effort", "max_time"])
def test_bad_arguments_are_named(key, name):
    with pytest.raises(jg.InputError, match=name):
        jg.log_partition_function(key, jg.Trees(5), **{name: 0})
