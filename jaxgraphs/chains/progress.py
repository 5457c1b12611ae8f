"""Progress on standard error: a bar on a terminal, and now and then a line in a log.

Both are written by a thread of their own, so they go on however long one piece of work takes.
"""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

# The seconds between two lines in a log, which keeps a long job's log readable. The second is for a
# caller who did not ask for progress, and so hears only of long jobs.
_LINE_EVERY, _UNASKED_LINE_EVERY = 10.0, 25.0


class Progress:
    """The progress of a job, one stage after another.

    If `shown` is None, a log gets fewer lines, and none at the end of a stage. The `deadline`, by
    `time.monotonic`, bounds the estimate of the time left.
    """

    def __init__(self, shown: bool | None, deadline: float = math.inf) -> None:
        self._shown, self._deadline, self._has_ended = shown, deadline, threading.Event()
        self._bar: Any = None
        self._task, self._done = None, 0.0
        self.stage("preparing")

    def __enter__(self) -> "Progress":
        if self._shown is not False and sys.stderr.isatty():
            from rich import console, progress, table

            rate = progress.TextColumn("{task.fields[rate]}", table_column=table.Column(ratio=2))
            columns = (*progress.Progress.get_default_columns()[:3], progress.TimeElapsedColumn())
            self._bar = progress.Progress(*columns, rate, console=console.Console(stderr=True))
            self._bar.start()
            self.stage(self._label)
        elif self._shown is not False:
            threading.Thread(target=self._keep_printing, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._has_ended.set()
        self._close_stage()
        if self._bar:
            self._bar.stop()

    def stage(self, label: str, total: float | None = None, unit: str = "") -> None:
        """Begin a stage of `total` units of work, or of an unknown amount if that is None."""
        self._close_stage()
        self._label, self._total, self._unit, self._done = label, total, unit, 0.0
        self._started, self._under_way = time.monotonic(), 0.0
        self.note("", total)
        if self._bar:
            self._task = self._bar.add_task(label, total=total, rate="")

    def note(self, text: str, to_come: float | None = None, is_least: bool = False) -> None:
        """Say how far the stage has got, and how many more of its units the job should take."""
        self._note, self._end = text, math.nan if to_come is None else self._done + to_come
        self._qualifier = "at least" if is_least else "about"

    def advance(self, amount: float, under_way: float = 0) -> None:
        """Count `amount` as done. `under_way` is the finished part of any further work."""
        self._done, self._under_way = self._done + amount, under_way
        if self._bar:
            self._bar.update(self._task, completed=self._done + under_way, rate=self._rate())

    def _rate(self) -> str:
        now, done = time.monotonic(), self._done + self._under_way
        rate = done / max(now - self._started, 1e-9)
        parts = [f"{rate:.3g} {self._unit}/s" if rate else "", self._note]
        if rate and self._end > done:
            left = max(min((self._end - done) / rate, self._deadline - now), 1)
            span = f"{left:.0f} s" if left < 120 else f"{left / 60:.0f} min"
            parts.append(f"{self._qualifier} {span} left")
        return ", ".join(filter(None, parts))

    def _print(self) -> None:
        done, seconds = self._done + self._under_way, time.monotonic() - self._started
        share = f"{done / self._total:.0%}" if self._total else f"{done:.3g} {self._unit}"
        parts = [f"{share} in {seconds:.1f} s" if done else f"for {seconds:.1f} s", self._rate()]
        print(f"{self._label}: {', '.join(filter(None, parts))}", file=sys.stderr, flush=True)

    def _keep_printing(self) -> None:
        while not self._has_ended.wait(_LINE_EVERY if self._shown else _UNASKED_LINE_EVERY):
            self._print()

    def _close_stage(self) -> None:
        """Leave a finished bar or a line for a stage that counted some work, and else nothing."""
        if self._task is not None:
            self._bar.update(self._task, total=self._total or self._done, visible=self._done > 0)
        elif self._shown and self._done:
            self._print()


@contextlib.contextmanager
def during(label: str, shown: bool | None) -> Iterator[None]:
    """Show one stage of unknown length, for work that comes before any job."""
    with Progress(shown) as progress:
        progress.stage(label)
        yield
