import importlib
import pickle

import pytest
from processes import python

# Every class in a result that the release of format 3 could pickle.
PICKLED = """analysis.comparison.Analysis fitting.inference.Inference graphs.Graphs
io.networks.Network matter.decimation.Decimation matter.scans.Scan mcmc.metropolis.MetropolisInfo
rare.queries.Probability scaling.exponents.Dimension scaling.measurement.Dimensions
stats.estimates.Estimate theory.phases.Phase""".split()


def reference_to(path):
    module, _, name = path.rpartition(".")
    return f"cjaxgraphs.{module}\n{name}\n.".encode()


@pytest.mark.parametrize("path", PICKLED)
def test_the_classes_of_old_pickles_are_found(path):
    assert pickle.loads(reference_to(path)).__name__ == path.rpartition(".")[2]


def test_they_are_found_before_the_package_is_imported():
    code = f"import pickle; print(pickle.loads({reference_to('stats.estimates.Estimate')})._fields)"
    assert python(code).strip() == "('value', 'error')"


def test_other_names_are_not_invented():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("jaxgraphs.stats.mixing")
