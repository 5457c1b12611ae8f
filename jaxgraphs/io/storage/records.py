"""The state of a job, as a typed record that saves and restores itself.

A checkpoint is one flat set of named arrays. The names belong to the file format, so a field that
is renamed must keep its stored name with `As`. A new field needs a default, or a step in
`chains/migrations.py`.
"""

import dataclasses
import typing
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple, Self

import jax
from jaxtyping import Int32, UInt32

from jaxgraphs.base.types import Data, Stored
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.noise import with_words, words_of
from jaxgraphs.model.spec import Spec


class As:
    """An annotation that gives the stored name of a field, or of each part of a named tuple.

    For example, `steps: Annotated[int, As("crossing_steps")]`. A field marked `As()`, with no name,
    is skipped, so its record must override `stored` and `restored` to keep it.
    """

    def __init__(self, *names: str) -> None:
        self.names = names


class _Field(NamedTuple):
    name: str
    kind: type
    stored_as: tuple[str, ...]


def _fields(record: type) -> list[_Field]:
    """Return each field's name, its class without any `| None`, and its stored names."""
    found, hints = [], typing.get_type_hints(record, include_extras=True)
    for name in (each.name for each in dataclasses.fields(record)):
        kind, stored_as = hints[name], (name,)
        if typing.get_origin(kind) is Annotated:
            kind, stored_as = kind.__origin__, kind.__metadata__[0].names
        if type(None) in typing.get_args(kind):
            kind = typing.get_args(kind)[0]
        found.append(_Field(name, kind if isinstance(kind, type) else object, stored_as))
    return found


class Record:
    """A base class that turns a dataclass into named arrays, and back.

    One record may hold others. A field that is None is not stored.
    """

    def stored(self) -> Stored:
        """Return the fields by their stored names, with those of inner records merged in."""
        found: Stored = {}
        for name, _, stored_as in _fields(type(self)):
            if isinstance(value := getattr(self, name), Record):
                found |= value.stored()
            elif value is not None and stored_as:
                found |= dict(zip(stored_as, value if stored_as[1:] else [value], strict=True))
        return found

    @classmethod
    def is_in(cls, stored: Stored) -> bool:
        """Return whether `stored` holds such a record, which is recognised by its first field."""
        _, kind, stored_as = _fields(cls)[0]
        return kind.is_in(stored) if issubclass(kind, Record) else stored_as[0] in stored

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        """Rebuild the record. Raises a TypeError or a KeyError if a needed field is missing."""
        given: Stored = {}
        for name, kind, stored_as in _fields(cls):
            if issubclass(kind, Record):
                if kind.is_in(stored):
                    given[name] = kind.restored(stored)
            elif stored_as and stored_as[0] in stored:
                parts = [stored[each] for each in stored_as]
                # Several parts make a named tuple, and a scalar gets its Python type back.
                given[name] = (
                    kind(*parts) if parts[1:] or kind in (int, float, bool, str) else parts[0]
                )
        return cls(**given)


@dataclass
class SavedGraphs(Record):
    """The graph of each chain. It stays on the devices until it is saved."""

    edges: Int32[Data, "chains links 2"]
    degrees: Int32[Data, "chains nodes"]
    noise: UInt32[Data, "chains nodes+links"] | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, graphs: Graphs) -> Self:
        return cls(graphs.edges, graphs.degrees, noise=words_of(graphs))

    def restore(self, spec: Spec) -> Graphs:
        return with_words(spec.graphs(self.edges, self.degrees), self.noise)

    def mapped(self, function: Callable[..., Data], *others: "SavedGraphs") -> Self:
        """Apply `function` to each array, together with the same array of all `others`."""
        given: list[SavedGraphs] = [self, *others]
        arrays = [(each.edges, each.degrees, each.noise) for each in given]
        edges, degrees, noise = jax.tree.map(function, *arrays)
        return dataclasses.replace(self, edges=edges, degrees=degrees, noise=noise)
