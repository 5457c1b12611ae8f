"""A job within another, such as the run of one point of a scan. The outer job saves it."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Generic, Self, TypeVar

import numpy as np
from jaxtyping import Float, UInt8

from jaxgraphs.base.types import Stored
from jaxgraphs.chains.job import Job
from jaxgraphs.io.storage.records import As, Record

_INNER = "point."  # begins the stored names of the inner job's state


@dataclass(kw_only=True)
class Nested(Record):
    """The base of an outer job's state. These fields belong to the inner job that is under way."""

    rows: UInt8[np.ndarray, "draws bytes"] | None = None  # the measurements of each draw
    scores: Float[np.ndarray, "draws chains columns"] | None = None  # that the outer job collects
    run: Annotated[Stored, As()] = field(default_factory=dict)

    @classmethod
    def is_in(cls, stored: Stored) -> bool:
        return True  # an outer job's checkpoint holds no other kind of state

    def stored(self) -> Stored:
        return super().stored() | {_INNER + name: each for name, each in self.run.items()}

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        run = {n.removeprefix(_INNER): v for n, v in stored.items() if n.startswith(_INNER)}
        return replace(super().restored(stored), run=run)


_Outer = TypeVar("_Outer", bound=Nested)


class UnsavedJob(Job):
    """A job that stops when the `outer` job does, and that begins again if that is resumed."""

    def __init__(self, outer: Job) -> None:
        super().__init__()
        self.outer = outer

    def tick(self) -> None:
        self.outer.tick()


class InnerJob(UnsavedJob, Generic[_Outer]):
    """A job with no file of its own, which goes on from `state`, and which the `outer` job keeps.

    If it `is_shown`, its stages appear in the outer job's progress.
    """

    def __init__(self, outer: Job, state: _Outer, is_shown: bool = True) -> None:
        super().__init__(outer)
        self.state, self._found = state, state.run
        self.progress = outer.progress if is_shown else self.progress
        self.rows = [] if state.rows is None else [row.tobytes() for row in state.rows]
        self.scores = [] if state.scores is None else list(state.scores)
        outer.keep(self._exported)

    def begin_again(self) -> None:
        """Forget what the checkpoint holds of this job."""
        self._found, self.rows, self.scores = {}, [], []

    def followed(self, run: Record | None = None, **changes: object) -> "InnerJob[_Outer]":
        """Return the next inner job, which begins from `run`, with `changes` to the outer state."""
        fresh = {"rows": None, "scores": None, "run": run.stored() if run else {}}
        state = replace(self.state, **fresh, **changes)  # type: ignore[arg-type]
        return InnerJob(self.outer, state, self.progress is self.outer.progress)

    def _exported(self) -> _Outer:
        if self.current_state is None:
            return self.state
        rows = np.array([np.frombuffer(row, np.uint8) for row in self.rows], np.uint8)
        run = self.current_state().stored()
        return replace(self.state, rows=rows, scores=np.array(self.scores), run=run)
