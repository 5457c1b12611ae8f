"""Progress on standard error: a bar on a terminal, and now and then a line in a log."""

import math
import sys
import time
from typing import Any

_LINE_EVERY = 10.0  # seconds between two lines in a log, which keeps a long job's log readable


class Progress:
    """The progress of a job, one stage after another.

    If `shown` is None, it is shown only on a terminal. The `deadline`, by `time.monotonic`, bounds
    the estimate of the time left.
    """

    def __init__(self, shown: bool | None, deadline: float = math.inf) -> None:
        self._shown = sys.stderr.isatty() if shown is None else shown
        self._bar: Any = None
        self._deadline = deadline
        self._label, self._done = "", 0.0  # work outside any stage is not shown

    def __enter__(self) -> "Progress":
        if self._shown and sys.stderr.isatty():
            from rich import console, progress, table

            columns = progress.Progress.get_default_columns()
            rate = progress.TextColumn("{task.fields[rate]}", table_column=table.Column(ratio=2))
            self._bar = progress.Progress(*columns, rate, console=console.Console(stderr=True))
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._close_stage()
        if self._bar:
            self._bar.stop()

    def stage(self, label: str, total: float | None, unit: str) -> None:
        """Begin a stage of `total` units of work, or of an unknown amount if that is None."""
        self._close_stage()
        self._label, self._total, self._unit, self._done = label, total, unit, 0.0
        self._started = self._printed = time.monotonic()
        self._note, self._end = "", math.nan
        if self._bar:
            self._task = self._bar.add_task(label, total=total, rate="")

    def note(self, text: str, to_come: float | None = None) -> None:
        """Say how far the stage has got, and how many more of its units it is expected to take."""
        self._note, self._end = text, math.nan if to_come is None else self._done + to_come

    def _rate(self) -> str:
        now = time.monotonic()
        rate = self._done / max(now - self._started, 1e-9)
        parts = [f"{rate:.3g} {self._unit}/s", self._note]
        if rate and self._end > self._done:
            left = max(min((self._end - self._done) / rate, self._deadline - now), 1)
            parts.append(
                f"about {left:.0f} s left" if left < 120 else f"about {left / 60:.0f} min left"
            )
        return ", ".join(filter(None, parts))

    def _print(self) -> None:
        self._printed = time.monotonic()
        share = (
            f"{self._done / self._total:.0%}" if self._total else f"{self._done:.3g} {self._unit}"
        )
        seconds = self._printed - self._started
        print(
            f"{self._label}: {share} in {seconds:.1f} s, {self._rate()}",
            file=sys.stderr,
            flush=True,
        )

    def advance(self, amount: float) -> None:
        self._done += amount
        if self._bar and self._label:
            self._bar.update(self._task, completed=self._done, rate=self._rate())
        elif self._shown and self._label and self._done != self._total and self._is_due():
            self._print()  # the end of a stage has its own line

    def _is_due(self) -> bool:
        return time.monotonic() - self._printed > _LINE_EVERY

    def _close_stage(self) -> None:
        if self._label and self._bar:
            self._bar.update(self._task, total=self._total or self._done)
        elif self._label and self._shown and self._done:
            self._print()
        self._label = ""
