import numpy as np
import pytest
import rare_laws
import xarray as xr
from matplotlib.figure import Figure

import jaxgraphs as jg


def exact_law(nodes, observable="leaves"):
    values, logs = np.array(list(rare_laws.leaves(nodes).items())).T
    columns = {
        "rate": -logs * np.log(10) / nodes,
        "log10_error": 0.01 + 0 * logs,
        "status": np.where(values == 5, "drifting", "ok"),
    }
    variables = {name: ("value", column) for name, column in columns.items()}
    return xr.Dataset(variables, {"value": values}, {"nodes": nodes, "observable": observable})


def shaded(ax):
    bands = [band for band in ax.collections if "agree" in band.get_label()]
    return [path.get_extents().intervalx for band in bands for path in band.get_paths()]


def test_the_curves_collapse_where_the_rate_has_a_limit():
    laws = [exact_law(nodes) for nodes in (200, 50, 100)]
    ax = jg.plot.rate_function(laws, Figure().add_subplot())
    assert [line.get_label() for line in ax.lines] == ["N = 50", "N = 100", "N = 200"]
    places, rates = ax.lines[-1].get_data()
    assert places[0] == 2 / 200 and rates[0] == laws[0]["rate"][0] and np.isnan(rates[3])
    low, high = shaded(ax)[-1]
    assert low < 0.7 and 0.85 < high < places[-1]  # the star's rate grows as ln N
    wrongly = jg.plot.rate_function(laws, Figure().add_subplot(), exponent=0.5)
    assert sum(high - low for low, high in shaded(wrongly)) < 0.1 * 200**0.5


def test_sizes_that_a_prefactor_keeps_apart_are_not_shaded():
    ax = jg.plot.rate_function([exact_law(15), exact_law(30)], Figure().add_subplot())
    assert sum(high - low for low, high in shaded(ax)) < 0.1


@pytest.mark.parametrize(
    ("ratio", "error", "agree"),
    [
        (1.01, 0, True),
        (1.05, 0, False),
        (1.05, 0.4, True),
        (1.05, 0.1, False),
        (np.array([0.8, 1, 1.2]), 0, False),  # the curves only cross
    ],
)
def test_curves_agree_within_the_tolerance_and_two_errors(ratio, error, agree):
    def law(nodes, rate):
        columns = {"rate": rate * np.ones(3), "log10_error": [error] * 3, "status": ["ok"] * 3}
        variables = {name: ("value", column) for name, column in columns.items()}
        values = nodes * np.array([0.25, 0.5, 0.75])
        return xr.Dataset(variables, {"value": values}, {"nodes": nodes, "observable": "leaves"})

    ax = jg.plot.rate_function([law(40, ratio), law(80, 1)], Figure().add_subplot())
    assert [ends.tolist() for ends in shaded(ax)] == ([[0.25, 0.75]] if agree else [])
    assert ("2% plus two errors" in ax.get_legend().get_texts()[-1].get_text()) == agree


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ([], "list of results"),
        ("law.nc", "list of results"),
        ([exact_law(9), exact_law(9)], "same number"),
        ([exact_law(9), exact_law(10, "diameter")], "diameter and leaves"),
    ],
)
def test_bad_requests(laws, message):
    with pytest.raises(ValueError, match=message):
        jg.plot.rate_function(laws, Figure().add_subplot())
