"""Build an ensemble from the name of its kind, as the command and stored results give it."""

from collections.abc import Sequence
from importlib import import_module

from jaxgraphs.model import KINDS
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.weights import WeightsLike


def _class_of(kind: str) -> type[Ensemble]:
    name = KINDS[kind]
    return getattr(import_module(f"jaxgraphs.ensembles.{kind}"), name)


def takes(kind: str, option: str) -> bool:
    if option in ("fugacity", "max_links"):
        return _class_of(kind)._fluctuates
    return option in (*_class_of(kind)._options, _class_of(kind)._second_side)


def has_two_sides(kind: str) -> bool:
    return bool(_class_of(kind)._second_side)


def build(
    kind: str, nodes: int, links: int | None, sides: Sequence[WeightsLike], **options: object
) -> Ensemble:
    """An ensemble by name. `sides` holds its weights; out-weights first for a directed one."""
    return _class_of(kind)._build(nodes, links, sides, **options)
