"""The job that a public call runs in: progress, interrupts, checkpoints and the time limit.

The algorithm gives its state to `Job.keep`. The driver then calls `Job.tick` before each chunk of
steps, and that is the only place where a job saves itself or stops. Work that changes none of that
state runs inside `Job.working`, where the job goes on ticking. To stop there loses only that work.
"""

import contextlib
import io
import json
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import IO, NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr

from jaxgraphs.backend import offload, placement, threads
from jaxgraphs.backend.hosts import Hosts, Interrupted
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.base.types import FilePath, Settings, Stored
from jaxgraphs.chains.progress import Progress
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.io import atomic
from jaxgraphs.io.storage import locks, results
from jaxgraphs.io.storage.checkpoints import Checkpoint, as_damage
from jaxgraphs.io.storage.records import Record
from jaxgraphs.observables import fingerprints

PERIOD = 60.0  # the default seconds between checkpoints, and so the most work that a kill loses
_WORK_PER_SAVE = 50  # a slow disk stretches the default period, so that saving takes at most 2%
_LAG = 120.0  # seconds for which a network file system may show another host's older files
_RESUME = "Continue it with --resume (resume=True), choose another name"
_OPTIONAL = ("network", "log_z")  # settings that a job has only if it uses them
_State = TypeVar("_State", bound=Record)


class OutOfTime(Exception):
    """The time limit has passed. The job's state is consistent, and can be resumed."""


def deadline_of(max_time: float | None) -> float:
    """Check a user's time limit, and return when it ends by `time.monotonic`."""
    seconds = math.inf if max_time is None else checks.number("max_time", max_time, above=0)
    return time.monotonic() + seconds


class _Due(NamedTuple):
    """What a tick must do."""

    stop: BaseException | None
    save: bool
    is_late: bool


class Job(contextlib.ExitStack):
    """A context that owns the output file, and saves the algorithm's state beside it.

    Args:
        kind: the public call, as results and checkpoints name it.
        settings: all that a resumed job must repeat.
        out: the file for the result. Without one, nothing is saved.
        resume: go on from the checkpoint or the result that is there.
        period: the seconds between checkpoints.
        hosts: the processes that share the job. Each has a checkpoint of its own.
        progress: whether the first host shows its progress, as for `Progress`.
        encode, read: how the result is written and read.
        deadline: the time limit, by `time.monotonic`.
    """

    has_result = True  # The time limit applies only while this is true.

    def __init__(
        self,
        kind: str = "",
        settings: Settings | None = None,
        out: FilePath | None = None,
        resume: bool = False,
        period: float = PERIOD,
        hosts: Hosts | None = None,
        progress: bool | None = False,
        encode: Callable[[xr.Dataset], bytes] = results.encode,
        read: Callable[[Path], xr.Dataset] = results.read_dataset,
        deadline: float = math.inf,
    ) -> None:
        super().__init__()
        self.hosts = hosts or Hosts()
        if self.hosts.index >= self._writers:
            out, resume = None, False
        if resume and out is None:
            raise InputError("To resume, name the run's file with out (--out).")
        self.progress = Progress(progress if self.hosts.index == 0 else False, deadline)
        self.deadline = deadline
        self.rows: list[bytes] = []  # measurements, which a checkpoint only appends to
        self.finished: xr.Dataset | None = None  # the result that a resumed job found
        self.settings = json.loads(json.dumps(settings or {}))
        self.earlier: Settings = {}  # the settings of the job that is resumed
        self._found: Stored = {}  # the state in the checkpoint
        self.current_state: Callable[[], Record] | None = None
        self._kind, self._resume = kind, resume
        self._encode, self._read = encode, read
        self._period = checks.number("checkpoint_every", period, above=0)
        self.out = None if out is None else atomic.check_writable(out, resume, _RESUME)
        self._checkpoint = Checkpoint(self._beside("checkpoint", self.hosts.index))
        self._signal, self._next_save = 0, time.monotonic() + self._period

    @property
    def is_saved(self) -> bool:
        return self.out is not None

    @property
    def has_checkpoint(self) -> bool:
        """Whether there is a state that `recovered` has not yet returned."""
        return bool(self._found)

    @property
    def _writers(self) -> int:
        """The number of hosts that write checkpoints."""
        return self.hosts.count

    def _beside(self, suffix: str, host: int) -> Path:
        """Return the path of a host's checkpoint or lock, beside the output file."""
        return Path(f"{self.out}.{suffix}" + (f"-{host}" if host else ""))

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as guard:
            guard.enter_context(placement.without_mesh())
            guard.enter_context(offload.host_first())
            if self.out is not None:
                lock = locks.held(self._beside("lock", self.hosts.index), self.out)
                self._confirm_lock = guard.enter_context(lock)
                self._recover(self.out)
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
        """Wait for the other hosts, and check that all run the same job."""
        settings = self.settings | {"out": self.is_saved, "max_time": self.deadline < math.inf}
        self.hosts.agree("the start", settings, meanwhile=self.check_signals)

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        if self._signal == number == signal.SIGINT:  # a second Ctrl-C does not wait
            raise KeyboardInterrupt
        self._signal = number
        if self.current_state is None and self.hosts.count == 1:  # there is nothing to save
            self.check_signals()

    def refuse(self, changes: list[str]) -> None:
        """Raise an `InputError` if anything differs from the job that is resumed."""
        if changes:
            raise InputError(
                f"Cannot resume {self.out} with other settings: {'; '.join(changes)}. Repeat "
                "the settings, or choose another name."
            )

    def _compare(self, kind: str | None, stored: Settings) -> None:
        """Refuse to resume a job of another kind or with other settings, and keep its settings."""
        if kind != self._kind:
            raise InputError(
                f"{self.out} was not written by {self._kind}, so this job cannot resume it. Choose "
                "another name."
            )
        changes = {
            name: f"{name} was {stored.get(name)!s:.400} and is now {value!s:.400}"
            for name, value in (dict.fromkeys(_OPTIONAL) | self.settings).items()
            if stored.get(name) != value and name not in fingerprints.PROGRAMS
        }
        # On graphs of another size, say, every function would seem to have changed.
        is_comparable = changes.keys() <= {"functions", "terms"}
        functions = fingerprints.changed(stored, self.settings) if is_comparable else []
        self.refuse([*map(fingerprints.change_note, functions), *changes.values()])
        self.earlier = stored

    def _recover(self, out: Path) -> None:
        """Read any earlier result and checkpoint, and check that they belong to this job."""
        checkpoint = self._checkpoint
        atomic.check_writable(out, self._resume, _RESUME)  # again, now under the lock
        if checkpoint.exists() and not self._resume:
            raise InputError(
                f"An unfinished run left {checkpoint.folder}. {_RESUME}, or delete it."
            )
        if out.exists():
            self.finished = self._read(out)
            attributes = self.finished.attrs
            self._compare(attributes.get("kind"), json.loads(attributes.get("settings", "{}")))
        if checkpoint.exists():
            self._found, header = checkpoint.load_state()
            self.rows = checkpoint.load_rows()
            self._compare(header["kind"], header["settings"])
            if header["hosts"] != self._writers:
                raise InputError(
                    f"This checkpoint was made by {counted(header['hosts'], 'host')}. Resume it "
                    "with the same number of processes."
                )

    def recovered(
        self, kind: type[_State], upgrade: Callable[[Stored], Stored] = dict
    ) -> _State | None:
        """Return the state in the checkpoint, once, if it is of this kind.

        `upgrade` brings an older state to the present format, or empties it if it is of no use.
        """
        if not (self._found and kind.is_in(self._found)):
            return None
        found, self._found = self._found, {}
        with as_damage(f"of {self.out}"):
            found = upgrade(found)
            return kind.restored(found) if found else None

    def keep(self, current_state: Callable[[], Record]) -> None:
        """From now on, save the record that `current_state` returns."""
        self.current_state = current_state

    def release(self) -> None:
        """Save the state, and from now on stop at once on a signal, until `keep` is called again.

        Call it before work that does not tick this job, such as another public call.
        """
        if self.current_state:
            self.save()
        self.current_state = None

    def saved_by(
        self, host: int, kind: type[_State], without: tuple[str, ...] = (), rows: bool = True
    ) -> tuple[_State, list[bytes]]:
        """Read another host's state and rows, once it has saved as many rows as this one.

        The arrays named in `without` are not read, and the rows only if `rows` is true.
        """
        checkpoint, deadline = Checkpoint(self._beside("checkpoint", host)), time.monotonic() + _LAG
        while time.monotonic() < deadline:
            with contextlib.suppress(InputError):
                stored, header = checkpoint.load_state(without)
                if (header["rows"], header["settings"]) == (len(self.rows), self.settings):
                    return kind.restored(stored), checkpoint.load_rows() if rows else []
            time.sleep(1)
        raise InputError(
            f"Cannot read the share of process {host} in {checkpoint.folder}. Put the checkpoints "
            "in a folder that all hosts see, and resume there (--resume)."
        )

    def save(self) -> None:
        """Write a checkpoint. A host with no file still gathers its state, as the others do."""
        started = time.monotonic()
        state = self.current_state().stored() if self.current_state else {}
        if not self.is_saved:
            return
        about = {"kind": self._kind, "settings": self.settings, "hosts": self._writers}
        with self._writing():
            self._checkpoint.save(state, self.rows, about)
        now = time.monotonic()
        slack = _WORK_PER_SAVE * (now - started) if self._period >= PERIOD else 0
        self._next_save = now + max(self._period, slack)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """Check that the lock is still held, and add a remedy to any error of the disk."""
        self._confirm_lock()
        try:
            yield
        except OSError as error:
            exists = self._checkpoint.exists()
            kept = "The last checkpoint is whole" if exists else "Nothing was saved yet"
            raise OSError(
                error.errno,
                f"Could not save {self.out}: {error.strerror}. {kept}. Make room or restore "
                "access, then resume (--resume).",
            ) from None

    def _interruption(self, number: int) -> Interrupted | None:
        if not number:
            return None
        remedy = f" Run the same command with --resume (resume=True) to continue {self.out}."
        cause = f"Stopped by {signal.Signals(number).name}."
        return Interrupted(number, cause + remedy if self.is_saved else cause)

    def check_signals(self) -> None:
        """Stop if a signal has come. Call it while waiting, when there is nothing new to save."""
        if stop := self._interruption(self._signal):
            raise stop

    def _due(self) -> _Due:
        stop, now = self._interruption(self._signal) or self.hosts.departure(), time.monotonic()
        return _Due(
            stop, self.is_saved and bool(stop or now >= self._next_save), now >= self.deadline
        )

    def tick(self) -> None:
        """Save if a checkpoint is due, and stop on a signal or at the time limit."""
        due = self._due()
        if due.save and self.current_state:
            self.save()
        if due.stop:
            raise due.stop
        if due.is_late and self.has_result:
            raise OutOfTime

    def _tick_meanwhile(self) -> None:
        self.tick()

    @contextlib.contextmanager
    def working(self, amount: float = 0) -> Iterator[None]:
        """Go on ticking while kernels run on the CPU, and count `amount` towards the progress.

        The work in this context must not change the state that is kept.
        """

        def watch(share: float) -> None:
            self.progress.advance(0, share * amount)
            self._tick_meanwhile()

        with offload.temporarily(threads.watch, watch):
            yield
        self.progress.advance(amount)

    def cut_short(self, outcome: str) -> Diagnostic:
        """Return the warning that the time limit ended the job. `outcome` says at which point."""
        remedy = "Run it again with --resume (resume=True) to go on"
        remedy = remedy if self.is_saved else "Raise max_time"
        return Diagnostic("time-limit", f"max_time ended the job {outcome}. {remedy}.")

    def write(self, dataset: xr.Dataset, append: Callable[[IO[bytes]], None] | None = None) -> None:
        """Write the result, on the first host. `append` may add to the open file."""
        if self.out is None or self.hosts.index:
            return
        try:
            with self._writing(), atomic.writing(self.out, self._checkpoint.scratch()) as file:
                file.write(self._encode(dataset))
                if append:
                    append(file)
        except OSError:
            with contextlib.suppress(OSError):
                self.save()
            raise

    def finish(
        self, dataset: xr.Dataset, append: Callable[[IO[bytes]], None] | None = None
    ) -> None:
        """Write the result, and only then delete the checkpoint."""
        self.write(dataset, append)
        if not self.hosts.index:
            self.discard()

    def conclude(self, dataset: xr.Dataset, is_cut_short: bool) -> None:
        """Write the result with its provenance, or only save the state if the job was cut short."""
        if is_cut_short:
            self.release()
        elif self.is_saved:
            self.finish(dataset.assign_attrs(results.provenance(self._kind, self.settings)))

    def discard(self) -> None:
        """Delete this host's checkpoint."""
        if self.is_saved:
            self._checkpoint.discard()


class JointJob(Job):
    """A job whose hosts go in step. All tick together, and only the first writes.

    The function given to `keep` must gather the whole state, so that any number of hosts can
    resume it.
    """

    has_result = False  # until the algorithm sets it

    def _tick_meanwhile(self) -> None:
        """Tick only on a single host, since several would not do so equally often."""
        if self.hosts.count == 1:
            self.tick()

    @property
    def _writers(self) -> int:
        return 1

    def _meet(self) -> None:
        """Check that all hosts run the same job, and share the first one's saved files."""
        if self.hosts.count > 1:
            self.hosts.agree("the start", self.settings, meanwhile=self.check_signals)
            self._found = self.hosts.share("the checkpoint", self._found)[0]
            stored = b"" if self.finished is None else results.encode(self.finished)
            found = self.hosts.share("the result", {"file": np.frombuffer(stored, np.uint8)})
            if found[0]["file"].size:
                self.finished = xr.load_dataset(io.BytesIO(found[0]["file"]), engine="h5netcdf")

    def _due(self) -> _Due:
        """Follow the first host's clock, and any host's signal."""
        now = time.monotonic()
        own = {"signal": self._signal, "due": now >= self._next_save, "out": self.is_saved}
        first, *rest = self.hosts.share("a step", own | {"late": now >= self.deadline})
        stop = self._interruption(max(int(each["signal"]) for each in (first, *rest)))
        return _Due(stop, bool(first["out"] and (stop or first["due"])), bool(first["late"]))
