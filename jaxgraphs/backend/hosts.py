"""Exchange arrays among the processes of one job, through the key-value store of `jax.distributed`.

A collective operation on the devices gives up on a process that is half a minute late. The exchange
here waits for as long as that process lives, and tells the others when one leaves the job.
"""

import atexit
import functools
import io
import itertools
import json
import signal
import time
import zipfile
from collections.abc import Callable
from typing import IO, Any

import jax
import numpy as np

from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Settings, Stored

# Seconds between checks for a process that has left. Less reacts sooner but loads the store more.
_POLL = 1.0
# The most bytes in one message. It is far below the 2 GB that a protocol buffer can hold.
_PART = 2**26
_EXITS = "jaxgraphs/exits"  # the folder of the store in which processes report their exit
_jobs = itertools.count()  # gives each job a folder of its own


class Interrupted(KeyboardInterrupt):
    """The job was stopped by the signal `number`, in this process or in another."""

    def __init__(self, number: int, message: str) -> None:
        super().__init__(message)
        self.number = number


def archive(arrays: Stored) -> bytes:
    """Return the arrays as the bytes of an .npz file.

    `np.savez` cannot be used, since it would take an observable named "file" for its own argument.
    """
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as bundle:
        for name, array in arrays.items():
            with bundle.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def unarchive(file: IO[bytes], without: tuple[str, ...] = ()) -> Stored:
    """Read the arrays of an .npz file, except for those named in `without`."""
    with np.load(file, allow_pickle=False) as stored:
        return {name: stored[name][()] for name in stored.files if name not in without}


def _connection() -> Any:
    """Return this process's state in `jax.distributed`."""
    from jax._src.distributed import global_state  # JAX has no public name for it

    return global_state


def _client() -> Any:
    """Return the client of the key-value store, or None if there is no connection."""
    return _connection().client


def _report(folder: str, number: int, cause: str) -> None:
    """Tell the other processes that this one has left, and why.

    `number` is that of the signal that stopped it, or 0 if there was none.
    """
    if _client() is not None:
        index = _connection().process_id
        _client().key_value_set(f"{folder}/{index}", json.dumps([index, number, cause]))


@functools.cache
def _report_the_exit() -> None:
    """Arrange to report this process's exit, so that no job waits for it.

    JAX holds an exiting process until all the others exit too, so such a wait would never end.
    """
    atexit.register(_report, _EXITS, 0, "it has ended. See its own output.")


class Hosts:
    """The processes that share a job. Unless it is `distributed`, there is only this one.

    There are `count` processes, of which this one has the number `index`. If a `with` block of this
    object ends in an exception, the others are told, and so stop waiting for this process.

    All processes must create the same jobs, and make the same calls of `share`, in the same order.
    """

    def __init__(self, distributed: bool = False) -> None:
        self.distributed, self.index, self.count = bool(distributed), 0, 1
        if distributed:
            if not jax.distributed.is_initialized():
                raise InputError(
                    "Call jax.distributed.initialize() before a run with distributed=True."
                )
            self.index, self.count = _connection().process_id, _connection().num_processes
            self._prefix = f"jaxgraphs/{next(_jobs)}"
            _report_the_exit()
        self._round, self._next_look = 0, 0.0

    def __enter__(self) -> "Hosts":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is not None and self.count > 1:
            default = signal.SIGINT if isinstance(error, KeyboardInterrupt) else 0
            _report(f"{self._prefix}/left", int(getattr(error, "number", default)), str(error))

    def share_of(self, chains: int) -> int:
        """Return the number of chains for each process, rounded up."""
        return -(-chains // self.count)

    def departure(self) -> BaseException | None:
        """Return the exception to raise if another process has left, or else None.

        It asks the store at most once a second, and returns None in between.
        """
        if self.count == 1 or time.monotonic() < self._next_look:
            return None
        self._next_look = time.monotonic() + _POLL
        # A process reports its error before its exit. Reading the exits first ensures that the
        # error, which says more, is seen whenever the exit is.
        exits, left = map(_client().key_value_dir_get, (_EXITS, f"{self._prefix}/left"))
        for _, report in left + exits:
            index, number, cause = json.loads(report)
            message = f"Process {index} left the run: {cause}"
            return Interrupted(number, message) if number else OSError(message)
        return None

    def _await(self, key: str, meanwhile: Callable[[], None]) -> bytes:
        """Wait for the value of `key`, and raise if a process leaves before it arrives."""
        left = None
        while True:
            try:
                return _client().blocking_key_value_get_bytes(key, int(1000 * _POLL))
            except jax.errors.JaxRuntimeError as error:
                if "DEADLINE_EXCEEDED" not in str(error):
                    raise
            # The process may have sent the value just before it left, so the store has been asked
            # once more since its departure was seen.
            if left:
                raise left
            meanwhile()
            left = self.departure()

    def share(
        self, topic: str, arrays: Stored, meanwhile: Callable[[], None] = lambda: None
    ) -> list[Stored]:
        """Send `arrays` to all processes, and return every process's arrays in order.

        `topic` names the exchange, and must be the same in all processes. `meanwhile` is called
        about once a second while waiting.
        """
        if self.count == 1:
            return [arrays]
        self._round += 1
        folder, content = f"{self._prefix}/{self._round}", archive(arrays)
        parts = range(0, len(content), _PART)
        for first in parts:
            key = f"{folder}/{self.index}/{first}"
            _client().key_value_set_bytes(key, content[first : first + _PART])
        _client().key_value_set(f"{folder}/{self.index}/label", json.dumps([topic, len(content)]))
        found: list[Stored] = []
        for index in range(self.count):
            theirs, length = json.loads(self._await(f"{folder}/{index}/label", meanwhile))
            if theirs != topic:
                raise InputError(
                    f"The processes are out of step: process {index} has reached {theirs}, but "
                    f"process {self.index} has reached {topic}. Run the same command on the same "
                    "kind of device in each."
                )
            keys = (f"{folder}/{index}/{first}" for first in range(0, length, _PART))
            found.append(unarchive(io.BytesIO(b"".join(self._await(k, meanwhile) for k in keys))))
        # Every process has sent its arrays for this exchange, and so has read the previous ones.
        if self._round > 1:
            _client().key_value_delete(f"{self._prefix}/{self._round - 1}/{self.index}")
        return found

    def agree(self, topic: str, facts: Settings, meanwhile: Callable[[], None]) -> None:
        """Wait for all processes, and raise an `InputError` if their `facts` differ."""
        first, *rest = (
            json.loads(str(each["facts"]))
            for each in self.share(topic, {"facts": json.dumps(facts)}, meanwhile)
        )
        for index, other in enumerate(rest, 1):
            if names := [name for name in first | other if first.get(name) != other.get(name)]:
                raise InputError(
                    f"Processes 0 and {index} differ in {', '.join(names)}. Run the same command "
                    "on the same kind of device in each."
                )
