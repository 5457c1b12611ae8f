"""Progress on standard error: a bar on a terminal, and now and then a line in a log."""

import sys
import time
from typing import Any

_LINE_EVERY = 10.0  # seconds


class Progress:
    """`shown` None means: only on a terminal."""

    def __init__(self, shown: bool | None) -> None:
        self._shown = sys.stderr.isatty() if shown is None else shown
        self._bar: Any = None
        self._label = ""

    def __enter__(self) -> "Progress":
        if self._shown and sys.stderr.isatty():
            from rich import console, progress

            columns = progress.Progress.get_default_columns()
            rate = progress.TextColumn("{task.fields[rate]}")
            self._bar = progress.Progress(*columns, rate, console=console.Console(stderr=True))
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._close_stage()
        if self._bar:
            self._bar.stop()

    def stage(self, label: str, total: float | None, unit: str) -> None:
        self._close_stage()
        self._label, self._total, self._unit, self._done = label, total, unit, 0.0
        self._started = self._printed = time.monotonic()
        if self._bar:
            self._task = self._bar.add_task(label, total=total, rate="")

    def _rate(self) -> str:
        return f"{self._done / max(time.monotonic() - self._started, 1e-9):.3g} {self._unit}/s"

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
        if self._bar:
            self._bar.update(self._task, completed=self._done, rate=self._rate())
        elif self._shown and self._done != self._total and self._is_due():
            self._print()  # the end of a stage has its own line

    def _is_due(self) -> bool:
        return time.monotonic() - self._printed > _LINE_EVERY

    def _close_stage(self) -> None:
        if self._label and self._bar:
            self._bar.update(self._task, total=self._total or self._done)
        elif self._label and self._shown and self._done:
            self._print()
        self._label = ""
