"""The command infer, on small files that stand for kinds of network and of failure."""

import json
import math
from pathlib import Path

import likelihoods
import networkx as nx
import numpy as np
import pytest
from folders import DATA

from jaxgraphs.cli import main

pytestmark = pytest.mark.slow


@pytest.fixture
def infer(capsys, tmp_path, monkeypatch):
    """Run the command on a file of tests/data/fits or of the working folder."""
    monkeypatch.chdir(tmp_path)

    def infer(name, options="", status=0, as_text=False):
        file = name if Path(name).exists() else str(DATA / "fits" / name)
        found = main(["infer", file, *options.split(), *([] if as_text else ["--json"])])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed.out + printed.err if as_text else json.loads(printed.out)

    return infer


def causes(found):
    words = ("told apart", "at infinity", "degenerate")
    return [each for each in words if each in " ".join(found["warnings"])]


@pytest.mark.parametrize("options", ["--term links", ""])
def test_a_two_mode_network_is_fitted_as_one(infer, options):
    found = infer("two-mode-fit.csv", options)
    assert found["values"]["links"] == pytest.approx(math.log(12 / 18), abs=1e-5)
    assert found["errors"]["links"] == pytest.approx((1 / 12 + 1 / 18) ** 0.5, abs=1e-3)
    assert found["log_likelihood"] == pytest.approx(12 * math.log(0.4) + 18 * math.log(0.6))
    assert (found["log_likelihood_error"], found["aic"]) == (0, 2 - 2 * found["log_likelihood"])


def test_the_text_gives_the_likelihood_and_its_conditions(infer):
    text = infer("two-mode-fit.csv", "--plot fit.png", as_text=True)
    assert "Log likelihood: -20.1904. AIC: 42.3807." in text
    assert "conditional on the network's two modes" in text
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_collinear_terms(infer):
    Path("mine.py").write_text("def ends(graph):\n    return graph.degrees.sum()\n")
    found = infer("collinear.csv", "--term links --term mine.py:ends", 1)
    assert causes(found) == ["told apart"] and "Drop ends" in found["warnings"][0]
    advised = infer("collinear.csv", "--term links --term mine.py:ends=0.5")
    assert advised["values"]["links"] == pytest.approx(math.log(9 / 12) - 1, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "term"),
    [("boundary.csv", "", "gwesp:0"), ("all-mutual.csv", "--directed", "reciprocated_links")],
)
def test_a_maximum_at_infinity(infer, name, options, term):
    found = infer(name, f"{options} --term links --term {term}", 1)
    assert causes(found) == ["at infinity"]
    assert f"Drop {term.partition(':')[0]}" in found["warnings"][0]
    assert infer(name, f"{options} --term links")["converged"]


@pytest.mark.long
def test_a_degenerate_model_and_its_remedies(infer):
    nx.write_edgelist(nx.karate_club_graph(), "club.txt", data=False)
    found = infer("club.txt", "--term links --term triangles", 1)
    assert causes(found) == ["degenerate"] and "gwesp:0.25" in found["warnings"][0]
    assert infer("club.txt", "--term links --term gwesp:0.25")["converged"]
    assert infer("club.txt", "--term triangles")["conditional_on"] == "number of links"


def test_a_decay_is_fitted_from_the_edge_of_its_range(infer):
    found = infer("decay.csv", "--term links --term gwesp:d")
    values = found["values"]
    for name, exact in {"links": -1.1826, "gwesp": 0.4580, "d": 1.0143}.items():
        error = found["monte_carlo_errors"][name]
        assert abs(values[name] - exact) < 4 * error < 0.15 * found["errors"][name]

    def on_link(partners):
        saturation = 1 - (1 - math.exp(-values["d"])) ** partners
        return values["links"] + values["gwesp"] * math.exp(values["d"]) * saturation

    graph = nx.Graph(np.loadtxt(DATA / "fits/decay.csv", int, delimiter=",", skiprows=1).tolist())
    exact = likelihoods.by_partners(graph, on_link)
    assert abs(found["log_likelihood"] - exact) < 4 * found["log_likelihood_error"] < 0.4


def test_a_term_that_ignores_directions_says_so(infer):
    found = infer("transitive.csv", "--directed --term links --term gwesp:0.5", 1)
    assert "gwesp ignores the directions" in found["warnings"][-1]


def test_the_default_family_suits_forests_isolated_nodes_and_directions(infer):
    forest = nx.disjoint_union_all(nx.barabasi_albert_graph(40, 1, seed) for seed in range(3))
    nx.write_gml(forest, "forest.gml")
    assert list(infer("forest.gml", "--measure leaves")["values"]) == ["beta"]
    assert "Drop --ensemble trees" in infer("forest.gml", "--ensemble trees", 2, as_text=True)
    forest.add_node(120)
    nx.write_gml(forest, "isolated.gml")
    refusal = infer("isolated.gml", "--weights growing:b", 2, as_text=True)
    assert "give --term links and no --weights" in refusal
    share = 117 / math.comb(121, 2)
    assert infer("isolated.gml")["values"] == pytest.approx(
        {"links": math.log(share / (1 - share))}
    )
    assert infer("transitive.csv", "--directed")["values"] == pytest.approx({"links": 0}, abs=1e-5)


def test_a_tree_that_the_default_family_misses_is_sent_to_one_that_fits(infer):
    nx.write_gml(nx.balanced_tree(2, 3), "binary.gml")
    assert "try --term leaves" in infer("binary.gml", status=1, as_text=True)
    assert infer("binary.gml", "--term leaves --measure diameter")["converged"]


def test_terms_of_attributes_get_their_own_names_and_nodes(infer):
    """The file mixes the two modes, so the ensemble numbers the nodes otherwise."""
    graph = nx.empty_graph(24)
    pairs = [(a, b) for a in range(0, 24, 2) for b in range(1, 24, 2)]
    generator = np.random.default_rng(0)
    graph.add_edges_from(pair for pair in pairs if generator.random() < 0.4)
    office, gender = generator.integers(2, size=(2, 24)).tolist()
    for node, attributes in graph.nodes.items():
        attributes |= {"bipartite": node % 2, "Office": office[node], "Gender": gender[node]}
    nx.write_graphml(graph, "firm.graphml")
    terms = "--term links --term matching_links:Office --term matching_links:Gender"
    found = infer("firm.graphml", f"--bipartite {terms}")
    assert list(found["values"]) == ["links", "matching_links_Office", "matching_links_Gender"]
    # At the maximum of a logistic regression, the residuals are orthogonal to every column.
    columns = np.array([(1, office[a] == office[b], gender[a] == gender[b]) for a, b in pairs])
    chances = 1 / (1 + np.exp(-columns @ [*found["values"].values()]))
    residuals = [graph.has_edge(*pair) for pair in pairs] - chances
    np.testing.assert_allclose(residuals @ columns, 0, atol=1e-4)


def test_given_degrees_pass_their_doubt_on(infer):
    nx.write_graphml(nx.karate_club_graph(), "club.graphml")
    found = infer(
        "club.graphml", "--ensemble degrees --blocks club --term triangles --measure diameter"
    )
    assert found["converged"] and found["conditional_on"] == "degrees and 2 blocks"
    assert any("not proved to be ergodic" in warning for warning in found["warnings"])
