"""A scan's checkpoint: its finished points, and the whole job of the point that is under way."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Self

import numpy as np
from jaxtyping import Float, UInt8

from jaxgraphs.base.types import Stored
from jaxgraphs.chains.job import Job
from jaxgraphs.io.storage.records import As, Record

_OF_POINT = "point."


@dataclass
class ScanState(Record):
    """The state of a scan."""

    finished: str  # JSON: a list of `points.Outcome`
    # The remaining fields belong to the point that is under way.
    fingerprint: str = ""  # a digest of its settings
    rows: UInt8[np.ndarray, "draws bytes"] | None = None  # the measurements of each draw
    scores: Float[np.ndarray, "draws chains columns"] | None = None  # from `slopes.of_graphs`
    run: Annotated[Stored, As()] = field(default_factory=dict)
    programs: str = "{}"  # JSON: the records of the user's functions

    def stored(self) -> Stored:
        return super().stored() | {_OF_POINT + name: each for name, each in self.run.items()}

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        run = {n.removeprefix(_OF_POINT): v for n, v in stored.items() if n.startswith(_OF_POINT)}
        return replace(super().restored(stored), run=run)


class PointJob(Job):
    """The job of one point. It has no file of its own, and is saved whenever the `scan` is."""

    def __init__(self, scan: Job, saved: ScanState) -> None:
        super().__init__()
        self._scan, self._found, self.fingerprint = scan, saved.run, saved.fingerprint
        self._saved, self.programs = saved, saved.programs
        self.rows = [] if saved.rows is None else [row.tobytes() for row in saved.rows]
        self.scores = [] if saved.scores is None else list(saved.scores)

    def begin_again(self) -> None:
        """Forget what the checkpoint holds of this point."""
        self._found, self.rows, self.scores = {}, [], []

    def tick(self) -> None:
        self._scan.tick()

    def exported(self, finished: str) -> ScanState:
        """Return the state of the whole scan, given its finished points."""
        if self.current_state is None:
            return replace(self._saved, finished=finished)
        rows = np.array([np.frombuffer(row, np.uint8) for row in self.rows], np.uint8)
        run = self.current_state().stored()
        return ScanState(
            finished, self.fingerprint, rows, np.array(self.scores), run, self.programs
        )
