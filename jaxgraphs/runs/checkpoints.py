"""Own a job's output file, and keep what it takes to resume after a kill at any moment.

Beside `run.nc` lies `run.nc.checkpoint/`. It holds `state.npz`, replaced atomically, and
`rows.bin`, which only grows. The state says how much of the rows it vouches for.
"""

import contextlib
import io
import json
import signal
import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr

from jaxgraphs import checks
from jaxgraphs.io import atomic, results

PERIOD = 60.0  # seconds
_LEAST_WORK_PER_SAVE = 50  # at the default period, saving takes at most 1 part in this many


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int, message: str) -> None:
        super().__init__(message)
        self.number = number


class Job(contextlib.ExitStack):
    """Set `state` whenever it is consistent, add to `rows`, and call `tick` often.

    With no `out` nothing is saved. `finished` is the earlier result that a resumed job found.
    """

    def __init__(
        self,
        kind: str,
        settings: dict[str, Any],
        out: Any,
        resume: bool,
        period: float = PERIOD,
        host: tuple[int, int] = (0, 1),
        encode: Callable[[xr.Dataset], Any] = results.encode,
        read: Callable[[Path], xr.Dataset] = results.read_dataset,
    ) -> None:
        super().__init__()
        if resume and out is None:
            raise ValueError("To resume, name the run's file with out (--out).")
        self.state: dict[str, Any] = {}
        self.rows: list[bytes] = []
        self.finished: xr.Dataset | None = None
        self.settings = json.loads(json.dumps(settings))
        self._kind, self._resume, self._host = kind, resume, host
        self._encode, self._read = encode, read
        self._period = checks.number("checkpoint_every", period, above=0)
        self._out = None if out is None else atomic.check_writable(out, resume, _RESUME)
        self._header = {"rows": 0, "bytes": 0, "crc": 0}
        self._signal, self._due = 0, time.monotonic() + self._period

    def _beside(self, suffix: str) -> Path:
        index = self._host[0]
        return Path(f"{self._out}.{suffix}" + (f"-{index}" if index else ""))

    def __enter__(self) -> "Job":
        if self._out is None:
            return self
        self._folder = self._beside("checkpoint")
        with contextlib.ExitStack() as guard:
            try:
                guard.enter_context(filelock.FileLock(self._beside("lock"), timeout=0))
            except filelock.Timeout:
                raise ValueError(
                    f"Another run is writing {self._out}. Wait for it, or choose another name."
                ) from None
            guard.callback(self._remove_lock)
            self._recover()
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    before = signal.signal(number, self._note_signal)
                    guard.callback(signal.signal, number, before or signal.SIG_DFL)
            self.push(guard.pop_all())
        return self

    def _remove_lock(self) -> None:
        with contextlib.suppress(OSError):
            self._beside("lock").unlink()

    def _note_signal(self, number: int, frame: Any) -> None:
        if self._signal == number == signal.SIGINT:  # a second Ctrl-C does not wait
            raise KeyboardInterrupt
        self._signal = number

    def _compare(self, kind: Any, stored: dict[str, Any]) -> None:
        if kind != self._kind:
            raise ValueError(f"{self._out} belongs to a {kind} job. Choose another name.")
        changes = [
            f"{name} was {stored.get(name)} and is now {value}"
            for name, value in self.settings.items()
            if stored.get(name) != value
        ]
        if changes:
            raise ValueError(
                f"Cannot resume {self._out} with other settings: {'; '.join(changes)}. Repeat "
                "the settings, or choose another name."
            )

    def _recover(self) -> None:
        assert self._out is not None
        saved = self._folder / "state.npz"
        atomic.check_writable(self._out, self._resume, _RESUME)  # again, now under the lock
        if saved.exists() and not self._resume:
            raise ValueError(f"An unfinished run left {self._folder}. {_RESUME}, or delete it.")
        if self._out.exists():
            self.finished = self._read(self._out)
            attributes = self.finished.attrs
            self._compare(attributes.get("kind"), json.loads(attributes.get("settings", "{}")))
        if not saved.exists():
            return
        try:
            with open(saved, "rb") as file, np.load(file, allow_pickle=False) as archive:
                self.state = {name: archive[name][()] for name in archive.files}
            header = json.loads(self.state.pop("header"))
            rows = (self._folder / "rows.bin").read_bytes()[: header["bytes"]]
            if zlib.crc32(rows) != header["crc"]:
                raise ValueError("the draws fail their checksum")
        except Exception as error:
            raise ValueError(
                f"The checkpoint {self._folder} is damaged ({error}). Delete it to start again."
            ) from None
        results.check_version(header["format_version"], saved)
        self._compare(header["kind"], header["settings"])
        if header["hosts"] != self._host[1]:
            raise ValueError(f"This checkpoint was made by {header['hosts']} hosts. Use as many.")
        width = len(rows) // max(header["rows"], 1)
        self.rows = [rows[row * width : (row + 1) * width] for row in range(header["rows"])]
        self._header = {name: header[name] for name in self._header}

    def _save(self) -> None:
        started, before = time.monotonic(), self._header
        fresh = b"".join(self.rows[before["rows"] :])
        after = {
            "rows": len(self.rows),
            "bytes": before["bytes"] + len(fresh),
            "crc": zlib.crc32(fresh, before["crc"]),
        }
        about = {"kind": self._kind, "settings": self.settings, "hosts": self._host[1]}
        header = json.dumps(after | about | {"format_version": results.FORMAT_VERSION})
        archive = io.BytesIO()
        np.savez(archive, header=header, **self.state)
        with self._explaining():
            self._folder.mkdir(exist_ok=True)
            atomic.write_from(self._folder / "rows.bin", before["bytes"], fresh)
            atomic.write(self._folder / "state.npz", archive.getvalue(), self._folder / "next")
        self._header, now = after, time.monotonic()
        slack = _LEAST_WORK_PER_SAVE * (now - started) if self._period >= PERIOD else 0
        self._due = now + max(self._period, slack)

    @contextlib.contextmanager
    def _explaining(self) -> Any:
        try:
            yield
        except OSError as error:
            kept = "The last checkpoint is whole" if (self._folder / "state.npz").exists() else ""
            raise OSError(
                error.errno,
                f"Could not save {self._out}: {error.strerror}. {kept or 'Nothing was saved yet'}. "
                "Make room or restore access, then resume (--resume).",
            ) from None

    def tick(self) -> None:
        if self._out is None:
            return
        number = self._signal
        if self.state and (number or time.monotonic() >= self._due):
            self._save()
        if number:
            raise Interrupted(
                number,
                f"Stopped by {signal.Signals(number).name}. Run the same command with --resume "
                f"(resume=True) to continue {self._out}.",
            )

    def finish(self, dataset: xr.Dataset) -> None:
        """Write the result, and only then let go of the checkpoint."""
        if self._out is None or self._host[0]:
            return
        try:
            with self._explaining():
                self._folder.mkdir(exist_ok=True)
                atomic.write(self._out, self._encode(dataset), self._folder / "next")
        except OSError:
            with contextlib.suppress(OSError):
                self._save()
            raise
        self.discard()

    def discard(self) -> None:
        if self._out is not None:
            for name in ("state.npz", "rows.bin", "next"):
                (self._folder / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                self._folder.rmdir()


_RESUME = "Continue it with --resume (resume=True), choose another name"
