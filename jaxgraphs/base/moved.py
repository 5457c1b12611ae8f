"""Keep results that a user pickled with an earlier release loadable, though their classes moved.

A pickle names the module of each class. The finder here is asked only after an import has failed,
and answers for the old names of those modules.
"""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# The old name of each module, and the module that now holds its classes.
_MOVED = {
    "jaxgraphs.analysis.comparison": "jaxgraphs.workflows.analyze.analysis",
    "jaxgraphs.fitting.inference": "jaxgraphs.workflows.infer.inference",
    "jaxgraphs.mcmc.metropolis": "jaxgraphs.samplers.metropolis",
    "jaxgraphs.scaling.exponents": "jaxgraphs.workflows.dimensions.exponents",
    "jaxgraphs.scaling.measurement": "jaxgraphs.workflows.dimensions.measurement",
    "jaxgraphs.stats.estimates": "jaxgraphs.diagnostics.estimates",
}


class MovedModules:
    """An entry of `sys.meta_path` that imports the old modules, and their old packages."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        is_known = any(name in (old, old.rpartition(".")[0]) for old in _MOVED)
        return ModuleSpec(name, self, is_package=True) if is_known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python create an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Fill an old module with the classes of its successor. An old package stays empty."""
        if module.__name__ in _MOVED:
            present = vars(import_module(_MOVED[module.__name__]))
            vars(module).update({n: each for n, each in present.items() if isinstance(each, type)})
