"""Ensembles of scale-free random trees and graphs (Burda, Correia and Krzywicki), on JAX.

The public interface is the names in `__all__`, and in the `__all__` of the modules listed there.
Each is imported on first use, so importing the package costs nothing and starts no backend.
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import Any as _Any

from jaxgraphs.base.moved import MovedModules as _MovedModules
from jaxgraphs.model import KINDS as _KINDS

__version__ = "0.1.0"

_MODULES = ("io", "matter", "observables", "plot", "rare", "theory", "weights")
_HOMES = {
    "Graphs": "graphs.batch",
    **{name: f"ensembles.{kind}" for kind, name in _KINDS.items()},
    "GivenDegrees": "io.given_degrees",
    "draw": "samplers.exact",
    "configuration_model": "samplers.exact.configuration",
    "growing_trees": "samplers.exact.growing",
    "metropolis": "samplers.metropolis",
    "log_weight": "samplers.log_weights",
    "initial_graphs": "chains.starts",
    "sample": "workflows.sample.sampling",
    "scan": "workflows.scan.scanning",
    "summary": "workflows.sample.summaries",
    "SamplingWarning": "diagnostics.reporting",
    "InputError": "base.errors",
    "dimensions": "workflows.dimensions.measurement",
    "fit_weights": "workflows.fit_weights.fit",
    "infer": "workflows.infer.inference",
    "analyze": "workflows.analyze.analysis",
    "log_partition_function": "workflows.partition_function.estimation",
}
__all__ = [*_MODULES, *_HOMES]
_sys.meta_path.append(_MovedModules())


def __getattr__(name: str) -> _Any:
    if name in _MODULES:
        return _import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
