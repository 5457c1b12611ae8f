"""Every job takes causal trees."""

import json
import math

import laws
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxgraphs as jg
from jaxgraphs import cli
from jaxgraphs.workflows.dimensions import exponents

pytestmark = pytest.mark.slow


def errors_off(run, name, exact):
    row = jg.summary(run).sel(observable=name)
    return abs(float(row["mean"]) - exact) / float(row["error"])


@pytest.mark.parametrize(
    "trees",
    [
        jg.GrowingTrees(20, 2.7, terms={"leaves": 0.1}),
        jg.CausalTrees(20, jg.weights.growing_network(2.7)),
        jg.CausalTrees(20, jg.GrowingTrees(20, 2.7).weights),
    ],
    ids=repr,
)
def test_a_stored_run_rebuilds_its_ensemble(key, tmp_path, trees):
    jg.sample(key, trees, 64, 4, "leaves", out=tmp_path / "run.nc")
    _, again, graphs = jg.io.load(tmp_path / "run.nc")
    assert type(again) is type(trees) and repr(again) == repr(trees)
    np.testing.assert_allclose(jg.log_weight(again, graphs), jg.log_weight(trees, graphs))


def test_a_term_from_overdispersed_starts(key):
    """A term in the leaves only changes w_1, so the result is known."""
    run = jg.sample(key, jg.GrowingTrees(600, 3, terms={"leaves": -1}), 128, 8, "mean_distance")
    same = jg.CausalTrees(600, lambda n: np.exp(-1.0 * (n == 1)))
    exact = jg.theory.distance_distribution(same) @ np.arange(600)
    assert errors_off(run, "mean_distance", exact) < 3.5
    assert errors_off(run, "mean_distance", 1.02 * exact) > 3.5


@pytest.mark.filterwarnings("ignore:The spread of mean_distance")
@pytest.mark.parametrize(
    "weights", [{1: 1, 3: 1}, jg.weights.growing_network(2.5)], ids=["gaps", "condensed"]
)
def test_hard_cases_from_overdispersed_starts(key, weights):
    """In both, moves of single links leave the large degrees on their first labels."""
    exact = jg.theory.distance_distribution(jg.CausalTrees(512, weights)) @ np.arange(512)
    trees = jg.CausalTrees(512, weights, terms={"max_degree": 1e-9})
    run = jg.sample(key, trees, 128, 8, "mean_distance")
    assert "not mixed" not in run.attrs["warnings"]
    assert errors_off(run, "mean_distance", exact) < 3.5


def test_a_hub_that_forms_on_a_path_finds_the_first_labels(key):
    trees = jg.CausalTrees(512, jg.weights.growing_network(2.5))
    paths = jg.initial_graphs(key, trees, 128, "path")

    def late_hubs(move):
        return (jg.metropolis(key, trees, paths, 2**19, move)[0].degrees.argmax(axis=1) > 1).mean()

    assert late_hubs("auto") < 0.1 < late_hubs("preferential")


def test_the_leaves_of_recursive_trees_follow_the_eulerian_numbers(key):
    """Each new node adds a leaf unless it is attached to one."""
    exact = np.eye(21)[2]
    for nodes in range(2, 20):
        kept = exact * np.arange(21) / nodes
        exact = kept + np.roll(exact - kept, 1)
    law = jg.rare.distribution(key, jg.CausalTrees(20), "leaves")
    assert law["value"].values.tolist() == list(range(2, 20)) and (law["status"] == "ok").all()
    misses = np.abs(law["log10_probability"] - np.log10(exact[2:20])) / law["log10_error"]
    assert misses.max() < 4 and law["log10_error"].max() < 0.11


def test_the_partition_function_with_a_term(key):
    found = jg.log_partition_function(key, jg.GrowingTrees(60, 3, terms={"leaves": 0.5}))
    exact = laws.causal_log_total(0.5 * (np.arange(60) == 1)) - math.lgamma(61)
    assert abs(found.value - exact) < 3.5 * found.error < 0.2


def test_slopes_of_a_scan(key):
    def leaves(beta):
        return 200 * jg.theory.degree_distribution(jg.GrowingTrees(200, beta))[1]

    table = jg.scan(key, lambda beta: jg.GrowingTrees(200, beta), {"beta": [3.0]}, measure="leaves")
    exact = (leaves(3.001) - leaves(2.999)) / 0.002
    assert abs(table["slope"].item() - exact) < 3.5 * table["slope_error"].item() < 0.1 * -exact


@pytest.mark.parametrize(
    "family",
    [
        lambda beta: jg.GrowingTrees(300, beta),
        lambda beta: jg.CausalTrees(
            300, jg.weights.table(jg.GrowingTrees(9, beta).weights.log(np.arange(300)), log=True)
        ),
    ],
    ids=["formula", "series"],
)
def test_infer_finds_the_likelihood_of_the_growth(key, family):
    tree = jg.growing_trees(key, 300, 2.8)[0]
    parents = np.asarray(tree.edges)[:, 1].tolist()

    def log_likelihood(beta):
        degrees, total = [1, 1], 0
        for parent in parents[1:]:
            total += math.log(
                (degrees[parent] + beta - 3) / (sum(degrees) + len(degrees) * (beta - 3))
            )
            degrees[parent] += 1
            degrees.append(1)
        return total

    best = minimize_scalar(lambda beta: -log_likelihood(beta), bounds=(2.1, 5)).x
    curvature = np.diff([log_likelihood(best + step) for step in (-0.01, 0, 0.01)], 2)[0] / 1e-4
    fit = jg.infer(key, tree, family, {"beta": 3.5}, measure="leaves")
    assert fit.values["beta"] == pytest.approx(best, abs=1e-3)
    assert fit.log_likelihood == pytest.approx(log_likelihood(best), abs=1e-5)
    assert fit.errors["beta"] == pytest.approx((-curvature) ** -0.5, 0.1)


def test_infer_needs_the_order_of_arrival(key):
    tree = jg.draw(key, jg.Trees(50))[0]
    with pytest.raises(jg.InputError, match=r"not causal.*order of arrival.*fit Trees"):
        jg.infer(key, tree, lambda beta: jg.GrowingTrees(50, beta), {"beta": 3.0})


def test_fitted_weights_give_the_target(key):
    target = jg.theory.degree_distribution(jg.CausalTrees(100, {1: 1, 2: 0.5, 3: 0.7, 4: 0.2}))
    fit = jg.fit_weights(key, jg.CausalTrees(100), target)
    assert fit.converged
    found = jg.theory.degree_distribution(jg.CausalTrees(100, fit.weights))
    np.testing.assert_allclose(found, target, 0.01)


@pytest.mark.parametrize("beta", [2.5, 3])
def test_dimensions_report_logarithmic_growth(key, beta):
    """The depth of a node grows as ln N times (beta - 2) / (beta - 1)."""
    found = jg.dimensions(key, jg.GrowingTrees(100, beta), max_nodes=2**16, effort=0.2)
    slope = found.logarithmic_slope
    assert found.hausdorff.value == math.inf and not found.hausdorff.power_law
    assert abs(slope.value - 2 * (beta - 2) / (beta - 1)) < 3 * slope.error < 0.3 * slope.value
    assert abs(found.spectral.value - 2) < 3 * found.spectral.error


def test_condensed_causal_trees_have_no_dimension(key):
    trees = jg.CausalTrees(100, jg.weights.power_law(3, 1))
    with pytest.warns(jg.SamplingWarning) as caught:
        found = jg.dimensions(key, trees, max_nodes=2**12, effort=0.1)
    assert "condensed around one hub" in str(caught[0].message)
    assert math.isnan(found.hausdorff.value) and math.isnan(found.logarithmic_slope.value)


def test_a_power_is_not_taken_for_a_logarithm():
    sizes, errors = 4.0 ** np.arange(3, 10), np.full(7, 1e-3)
    assert exponents.logarithmic(sizes, sizes**0.2, errors) is None
    assert exponents.logarithmic(sizes, 2 * np.log(sizes) - 1, errors).value == pytest.approx(2)


def test_the_commands(key, tmp_path, capsys):
    def printed(line):
        assert cli.main([*line.split(), "--json", "--quiet"]) == 0
        return json.loads(capsys.readouterr().out)

    grown = "--ensemble growing --weights growing:3"
    leaves = printed(f"sample {grown} --measure leaves")["observables"]["leaves"]
    assert abs(leaves["mean"] - 682.023528) < 3.5 * leaves["error"]
    shares = printed("theory --ensemble causal --nodes 256 --weights growing:2.5")
    assert shares["degree_distribution"][1] * 256 == pytest.approx(229.6555057)
    found = printed(f"dimensions {grown} --max-nodes 16384 --effort 0.3")
    assert found["logarithmic_slope"]["value"] == pytest.approx(1, 0.15)
    # The lines of a file may come in any order, if its ids count the arrivals.
    edges = np.random.default_rng(0).permutation(np.asarray(jg.growing_trees(key, 500, 3).edges[0]))
    np.savetxt(tmp_path / "tree.txt", edges + 1, "%d")
    fit = printed(f"infer {tmp_path}/tree.txt --ensemble growing --weights growing:beta")
    assert fit["values"]["beta"] == pytest.approx(3, abs=0.4)
    assert cli.main("sample --ensemble growing".split()) == 2
    assert "needs --weights growing:BETA" in capsys.readouterr().err
