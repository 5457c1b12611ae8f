"""Ensembles of scale-free random trees and graphs (Burda, Correia and Krzywicki), on JAX.

The public interface is the names in `__all__`, and in the `__all__` of the modules listed there.
Each is imported on first use, so importing the package costs nothing and starts no backend.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

from jaxgraphs.ensembles import KINDS as _KINDS

__version__ = "0.1.0"

_MODULES = ("io", "matter", "observables", "plot", "rare", "theory", "weights")
_HOMES = {
    "Graphs": "graphs",
    **{name: f"kinds.{kind}" for kind, name in _KINDS.items()},
    "draw": "exact",
    "configuration_model": "exact.configuration",
    "growing_trees": "exact.growing",
    "metropolis": "mcmc.metropolis",
    "initial_graphs": "runs.starts",
    "sample": "runs.sampling",
    "scan": "scans.scanning",
    "summary": "runs.summaries",
    "SamplingWarning": "stats.estimates",
    "dimensions": "scaling.measurement",
    "fit_weights": "fitting.fit",
    "infer": "fitting.inference",
    "analyze": "analysis.comparison",
}
__all__ = [*_MODULES, *_HOMES]


def __getattr__(name: str) -> _Any:
    if name in _MODULES:
        return _import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
