"""The face of an ensemble that users see, and the ways from it to its `Spec` and back."""

from collections.abc import Sequence
from typing import ClassVar, Self

from jaxgraphs.base.errors import InputError
from jaxgraphs.model.spec import Spec
from jaxgraphs.weights import WeightsLike


class Ensemble:
    """A kind checks its own arguments, and passes on the `Spec` that they mean."""

    # Beyond sizes and weights: the options that results store, and that the command has flags for.
    _options: ClassVar[tuple[str, ...]] = ()
    _second_side: ClassVar[str] = ""  # the command's name for its weights
    _fluctuates: ClassVar[bool] = False  # it takes a fugacity

    def __init__(self, spec: Spec) -> None:
        self.nodes, self.max_links, self._spec = spec.nodes, spec.links, spec
        self.links = None if spec.fugacity else spec.links
        self.fugacity = spec.fugacity.value if spec.fugacity else None

    def __repr__(self) -> str:
        return repr(self._spec)

    @classmethod
    def _build(
        cls, nodes: int, links: int | None, sides: Sequence[WeightsLike], **options: object
    ) -> Self:
        """A kind whose arguments differ from these overrides it."""
        return cls(nodes, links, *sides, **options)  # type: ignore[arg-type, call-arg]


def spec_of(ensemble: Ensemble) -> Spec:
    if not isinstance(ensemble, Ensemble):
        raise InputError(
            f"Expected an ensemble such as jaxgraphs.Trees(1024), not {type(ensemble).__name__}."
        )
    return ensemble._spec
