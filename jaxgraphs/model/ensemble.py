"""The base class of the ensembles that users hold, and access to the `Spec` inside one."""

from jax import Array

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.model.spec import Spec


class Ensemble:
    """The base class of all ensembles. A subclass checks its arguments and builds a `Spec`.

    Attributes:
        nodes: the number of nodes.
        links: the number of links, or None if it fluctuates.
        max_links: the largest number of links that a graph may have.
        fugacity: the weight of each link, or None if their number is fixed.
    """

    def __init__(self, spec: Spec) -> None:
        self.nodes, self.max_links, self._spec = spec.nodes, spec.links, spec
        self.links = None if spec.fugacity else spec.links
        self.fugacity: float | Array | None = spec.fugacity.value if spec.fugacity else None
        if spec.traced and spec.traced.fugacity is not None:
            self.fugacity = spec.traced.fugacity

    def __repr__(self) -> str:
        return repr(self._spec)


def spec_of(ensemble: Ensemble, may_be_traced: bool = False) -> Spec:
    """Return the `Spec` of a user's argument, which must be an ensemble."""
    if not isinstance(ensemble, Ensemble):
        raise InputError(
            f"Expected an ensemble such as jaxgraphs.Trees(1024), not {ensemble!r:.60}."
        )
    if ensemble._spec.traced and not may_be_traced:
        raise checks.needs_concrete(repr(ensemble))
    return ensemble._spec
