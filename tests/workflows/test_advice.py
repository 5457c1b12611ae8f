"""A warning advises only what the user has not done yet, with arguments that the call has."""

import networkx as nx
import pytest
from hard_cases import warned

import jaxgraphs as jg
from jaxgraphs.chains import pilot, warmup
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.workflows.fit_weights.descent import Fitting
from jaxgraphs.workflows.sample import convergence

pytestmark = pytest.mark.slow


@pytest.fixture
def failing_pilot(monkeypatch):
    monkeypatch.setattr(warmup.Window, "has_converged", lambda self: False)
    monkeypatch.setattr(pilot, "_LAST_SPACING", 4)


@pytest.mark.parametrize(
    ("options", "ending"),
    [
        ({"method": "metropolis"}, "."),
        ({"spacing": 64}, ", or use the default spacing."),
        ({"burn_in": 8, "start": "path"}, ", or use the default burn_in and start."),
    ],
)
def test_only_what_the_user_set_is_sent_back_to_its_default(key, failing_pilot, options, ending):
    run = warned(jg.sample, key, jg.Trees(20), 32, 4, "leaves", **options)[0]
    advice = f"Raise burn_in above {run.burn_in} and spacing above {run.spacing}{ending}"
    assert run.attrs["warnings"].splitlines()[0].endswith(advice)


def test_the_remedy_comes_before_what_to_do_if_it_fails(key):
    run = jg.sample(key, jg.Trees(20), 32, 4, "leaves", method="metropolis")
    text = convergence.of_pilot(run, "the starts differ").message
    assert text.index("Raise burn_in") < text.index("If that does not help")


def test_swaps_are_not_sent_back_to_a_move_that_has_another_law(key, failing_pilot):
    options = {"move": "swap", "start": jg.draw(key, jg.Trees(20))}
    text = warned(jg.sample, key, jg.Trees(20), 32, 4, "mean_distance", **options)[1]
    assert "Raise burn_in" in text and "default" not in text


def test_infer_does_not_advise_the_arguments_of_sample(key, failing_pilot):
    def family(log_z):
        return jg.SimpleGraphs(7, fugacity=1.0, terms={"links": log_z, "triangles": 0.1})

    text = warned(jg.infer, key, nx.cycle_graph(7), family, {"log_z": -0.7})[1]
    assert "not mixed in the pilot run" in text and "burn_in" not in text


def test_rare_does_not_advise_an_effort_that_cannot_help(key, failing_pilot):
    ensemble = jg.SimpleGraphs(7, 7)
    text = warned(jg.rare.probability, key, ensemble, "leaves", at_least=3, effort=0.01)[1]
    assert "More effort or time cannot mend that" in text and "Raise effort" not in text


def test_analyze_does_not_advise_the_arguments_of_fit_weights(key, monkeypatch):
    misfit = Diagnostic("poor-fit", "The fit misses 0.5 of the target. Cut the target off.")
    monkeypatch.setattr(Fitting, "on_misfit", lambda *_: [misfit])
    tree = nx.full_rary_tree(2, 20)
    text = warned(jg.analyze, key, tree, null="fitted", chains=8, measure="leaves")[1]
    assert "misses 0.5 of the target. Use the null 'degrees'." in text and "Cut" not in text
