"""Own a job's output file, and keep what it takes to resume after a kill at any moment.

Beside `run.nc` lies `run.nc.checkpoint/`. It holds `state.npz`, replaced atomically, and
`rows.bin`, which only grows. The state says how much of the rows it vouches for.
"""

import contextlib
import io
import json
import math
import signal
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import IO, Self, TypeVar

import numpy as np
import xarray as xr

from jaxgraphs.backend import offload, placement
from jaxgraphs.backend.hosts import Hosts, Interrupted, archive, unarchive
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath, Settings, Stored
from jaxgraphs.chains.progress import Progress
from jaxgraphs.io.storage import atomic, locks, results
from jaxgraphs.io.storage.records import Record
from jaxgraphs.observables import fingerprints

PERIOD = 60.0  # seconds
_LEAST_WORK_PER_SAVE = 50  # at the default period, saving takes at most 1 part in this many
_LAG = 120.0  # seconds for which a network file system may show another host's older files
_State = TypeVar("_State", bound=Record)


class Job(contextlib.ExitStack):
    """Give a state to `keep`, add to `rows`, and call `tick` whenever the two are consistent.

    With no `out` nothing is saved. `finished` is the earlier result that a resumed job found.
    Each of the `hosts` has a checkpoint of its own, and only the first shows its progress.
    """

    def __init__(
        self,
        kind: str,
        settings: Settings,
        out: FilePath | None,
        resume: bool,
        period: float = PERIOD,
        hosts: Hosts | None = None,
        progress: bool | None = False,
        encode: Callable[[xr.Dataset], bytes] = results.encode,
        read: Callable[[Path], xr.Dataset] = results.read_dataset,
    ) -> None:
        super().__init__()
        self.hosts = hosts or Hosts()
        if self.hosts.index >= self._writers:
            out, resume = None, False
        if resume and out is None:
            raise InputError("To resume, name the run's file with out (--out).")
        self.progress = Progress(progress if self.hosts.index == 0 else False)
        self.state: Record | None = None
        self._found: Stored = {}  # in the checkpoint
        self.rows: list[bytes] = []
        self.finished: xr.Dataset | None = None
        self.settings = json.loads(json.dumps(settings))
        self.earlier: Settings = {}  # those of the job that is resumed
        self._export: Callable[[], Record] | None = None
        self._kind, self._resume = kind, resume
        self._encode, self._read = encode, read
        self._period = checks.number("checkpoint_every", period, above=0)
        self.out = None if out is None else atomic.check_writable(out, resume, _RESUME)
        self._header = {"rows": 0, "bytes": 0, "crc": 0}
        self._signal, self._due = 0, time.monotonic() + self._period

    @property
    def is_saved(self) -> bool:
        return self.out is not None

    def _beside(self, suffix: str, host: int) -> Path:
        return Path(f"{self.out}.{suffix}" + (f"-{host}" if host else ""))

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as guard:
            guard.enter_context(placement.own_devices())
            guard.enter_context(offload.host_first())
            if self.out is not None:
                self._folder = self._beside("checkpoint", self.hosts.index)
                lock = locks.held(self._beside("lock", self.hosts.index), self.out)
                self._confirm_lock = guard.enter_context(lock)
                self._recover()
            # The handler that `jax.distributed` installs would swallow SIGTERM.
            listens = self.is_saved or self.hosts.distributed
            if listens and threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    before = signal.signal(number, self._note_signal)
                    guard.callback(signal.signal, number, before or signal.SIG_DFL)
            self._meet()
            guard.enter_context(self.progress)
            self.push(guard.pop_all())
        return self

    def _meet(self) -> None:
        self.hosts.agree("the start", self.settings | {"out": self.is_saved}, meanwhile=self.heed)

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        if self._signal == number == signal.SIGINT:  # a second Ctrl-C does not wait
            raise KeyboardInterrupt
        self._signal = number

    def refuse(self, changes: list[str]) -> None:
        """Raise a ValueError if anything differs from the job that is resumed."""
        if changes:
            raise InputError(
                f"Cannot resume {self.out} with other settings: {'; '.join(changes)}. Repeat "
                "the settings, or choose another name."
            )

    def _compare(self, kind: str | None, stored: Settings) -> None:
        if kind != self._kind:
            raise InputError(f"{self.out} belongs to a {kind} job. Choose another name.")
        changes = {
            name: f"{name} was {stored.get(name)} and is now {value}"
            for name, value in self.settings.items()
            if stored.get(name) != value and name not in fingerprints.PROGRAMS
        }
        # On graphs of another size, say, every function would seem to have changed.
        is_comparable = changes.keys() <= {"functions", "terms"}
        functions = fingerprints.changed(stored, self.settings) if is_comparable else []
        self.refuse([*map(fingerprints.change_note, functions), *changes.values()])
        self.earlier = stored

    def _recover(self) -> None:
        assert self.out is not None
        saved = self._folder / "state.npz"
        atomic.check_writable(self.out, self._resume, _RESUME)  # again, now under the lock
        if saved.exists() and not self._resume:
            raise InputError(f"An unfinished run left {self._folder}. {_RESUME}, or delete it.")
        if self.out.exists():
            self.finished = self._read(self.out)
            attributes = self.finished.attrs
            self._compare(attributes.get("kind"), json.loads(attributes.get("settings", "{}")))
        if not saved.exists():
            return
        self._found, header = _load_state(self._folder)
        self.rows = _load_rows(self._folder, header)
        self._compare(header["kind"], header["settings"])
        if header["hosts"] != self._writers:
            raise InputError(f"This checkpoint was made by {header['hosts']} hosts. Use as many.")
        self._header = {name: header[name] for name in self._header}

    @property
    def _writers(self) -> int:
        return self.hosts.count

    @property
    def has_checkpoint(self) -> bool:
        """One that `recovered` has yet to give out."""
        return bool(self._found)

    def recovered(self, kind: type[_State]) -> _State | None:
        """The state in the checkpoint, if it is of this kind. It is given out once."""
        if not (self._found and kind.is_in(self._found)):
            return None
        found, self._found = self._found, {}
        with _as_damage(f"of {self.out}"):
            return kind.restored(found)

    def keep(self, state: _State, export: Callable[[_State], _State] = lambda same: same) -> None:
        """Save `state` from now on, as it then is. `export` fetches what lies on the devices."""
        self.state, self._export = state, lambda: export(state)

    def saved_by(
        self, host: int, kind: type[_State], without: tuple[str, ...] = (), rows: bool = True
    ) -> tuple[_State, list[bytes]]:
        """The state and the rows of a host that has saved as many rows as this one."""
        folder, deadline = self._beside("checkpoint", host), time.monotonic() + _LAG
        while True:
            with contextlib.suppress(ValueError):
                stored, header = _load_state(folder, without)
                if (header["rows"], header["settings"]) == (len(self.rows), self.settings):
                    return kind.restored(stored), _load_rows(folder, header) if rows else []
            if time.monotonic() > deadline:
                raise InputError(
                    f"Cannot read the share of process {host} in {folder}. Put the checkpoints "
                    "in a folder that all hosts see, and resume there (--resume)."
                )
            time.sleep(1)

    def save(self) -> None:
        started, before = time.monotonic(), self._header
        state = self._export().stored() if self._export else {}
        if self.out is None:
            return
        fresh = b"".join(self.rows[before["rows"] :])
        after = {
            "rows": len(self.rows),
            "bytes": before["bytes"] + len(fresh),
            "crc": zlib.crc32(fresh, before["crc"]),
        }
        about = {"kind": self._kind, "settings": self.settings, "hosts": self._writers}
        header = json.dumps(after | about | {"format_version": results.FORMAT_VERSION})
        content = archive(state | {"header": header})
        with self._explaining():
            self._folder.mkdir(exist_ok=True)
            atomic.write_from(self._folder / "rows.bin", before["bytes"], fresh)
            atomic.write(self._folder / "state.npz", content, self._folder / "next")
        self._header, now = after, time.monotonic()
        slack = _LEAST_WORK_PER_SAVE * (now - started) if self._period >= PERIOD else 0
        self._due = now + max(self._period, slack)

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        self._confirm_lock()
        try:
            yield
        except OSError as error:
            kept = "The last checkpoint is whole" if (self._folder / "state.npz").exists() else ""
            raise OSError(
                error.errno,
                f"Could not save {self.out}: {error.strerror}. {kept or 'Nothing was saved yet'}. "
                "Make room or restore access, then resume (--resume).",
            ) from None

    def _stop(self, number: int) -> Interrupted | None:
        if not number:
            return None
        remedy = f" Run the same command with --resume (resume=True) to continue {self.out}."
        return Interrupted(
            number, f"Stopped by {signal.Signals(number).name}.{remedy * self.is_saved}"
        )

    def heed(self) -> None:
        """For a wait, in which there is nothing new to save."""
        if stop := self._stop(self._signal):
            raise stop

    def _verdict(self) -> tuple[BaseException | None, bool]:
        """What to raise, if anything, and whether to save."""
        stop = self._stop(self._signal) or self.hosts.departure()
        return stop, self.is_saved and bool(stop or time.monotonic() >= self._due)

    def tick(self) -> None:
        stop, saves = self._verdict()
        if saves and self.state is not None:
            self.save()
        if stop:
            raise stop

    def advance(self, amount: float) -> None:
        self.progress.advance(amount)
        self.tick()

    def write(
        self, dataset: xr.Dataset, complete: Callable[[IO[bytes]], None] | None = None
    ) -> None:
        """The result. `complete` adds to the file."""
        if self.out is None or self.hosts.index:
            return
        try:
            with self._explaining():
                self._folder.mkdir(exist_ok=True)
                with atomic.writing(self.out, self._folder / "next") as file:
                    file.write(self._encode(dataset))
                    if complete:
                        complete(file)
        except OSError:
            with contextlib.suppress(OSError):
                self.save()
            raise

    def finish(
        self, dataset: xr.Dataset, complete: Callable[[IO[bytes]], None] | None = None
    ) -> None:
        """Write the result, and only then let go of the checkpoint."""
        self.write(dataset, complete)
        if not self.hosts.index:
            self.discard()

    def discard(self) -> None:
        if self.out is not None:
            for name in ("state.npz", "rows.bin", "next"):
                (self._folder / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                self._folder.rmdir()


class JointJob(Job):
    """For hosts that go in step. All tick together, and only the first writes.

    The `export` of `keep` must gather the whole state, so that any number of hosts can resume it.
    """

    deadline = math.inf  # by `time.monotonic`
    is_late = False  # at the last tick, the first host's deadline had passed

    @property
    def _writers(self) -> int:
        return 1

    def _meet(self) -> None:
        if self.hosts.count > 1:
            self.hosts.agree("the start", self.settings, meanwhile=self.heed)
            self._found = self.hosts.share("the checkpoint", self._found)[0]
            stored = b"" if self.finished is None else results.encode(self.finished)
            found = self.hosts.share("the result", {"file": np.frombuffer(stored, np.uint8)})
            if found[0]["file"].size:
                self.finished = xr.load_dataset(io.BytesIO(found[0]["file"]), engine="h5netcdf")

    def _verdict(self) -> tuple[BaseException | None, bool]:
        own = {"signal": self._signal, "due": time.monotonic() >= self._due, "out": self.is_saved}
        first, *rest = self.hosts.share("a step", own | {"late": time.monotonic() >= self.deadline})
        self.is_late = bool(first["late"])
        stop = self._stop(max(int(each["signal"]) for each in (first, *rest)))
        return stop, bool(first["out"] and (stop or first["due"]))


@contextlib.contextmanager
def _as_damage(checkpoint: Path | str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InputError(
            f"The checkpoint {checkpoint} is damaged ({error}). Delete it to start again."
        ) from None


def _load_state(folder: Path, without: tuple[str, ...] = ()) -> tuple[Stored, dict]:
    """And the header."""
    with _as_damage(folder), open(folder / "state.npz", "rb") as file:
        stored = unarchive(file, without)
        header = json.loads(stored.pop("header"))
    results.check_version(header["format_version"], folder / "state.npz")
    return stored, header


def _load_rows(folder: Path, header: dict) -> list[bytes]:
    with _as_damage(folder):
        rows = (folder / "rows.bin").read_bytes()[: header["bytes"]]
        if zlib.crc32(rows) != header["crc"]:
            raise InputError("the draws fail their checksum")
    width = len(rows) // max(header["rows"], 1)
    return [rows[row * width : (row + 1) * width] for row in range(header["rows"])]


_RESUME = "Continue it with --resume (resume=True), choose another name"
