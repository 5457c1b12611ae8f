"""The files from which a job resumes, even after a kill at any moment.

Beside `run.nc` lies the folder `run.nc.checkpoint/`. It holds `state.npz`, which is replaced
atomically, and `rows.bin`, which only grows. The state's header gives the length and the checksum
of the rows that belong to it, so rows that were appended after the last save are ignored.

The state is a set of named arrays, which each save replaces. A row is a block of bytes that never
changes once written, such as the measurements of one draw. All rows have the same length.
"""

import contextlib
import json
import zlib
from collections.abc import Iterator
from pathlib import Path

from jaxgraphs.backend.hosts import archive, unarchive
from jaxgraphs.base.errors import NOT_DAMAGE, InputError
from jaxgraphs.base.types import Settings, Stored
from jaxgraphs.io import atomic
from jaxgraphs.io.storage import results


class Checkpoint:
    """One host's checkpoint folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._state, self._rows = folder / "state.npz", folder / "rows.bin"
        # The number, the total length and the CRC-32 checksum of the rows on the disk.
        self._saved = {"rows": 0, "bytes": 0, "crc": 0}

    def exists(self) -> bool:
        return self._state.exists()

    def scratch(self) -> Path:
        """Return a name under which to write a file before it is renamed into place."""
        self.folder.mkdir(exist_ok=True)
        return self.folder / "next"

    def load_state(self, without: tuple[str, ...] = ()) -> tuple[Stored, dict]:
        """Return the stored arrays, apart from those named in `without`, and the header."""
        with as_damage(self.folder), open(self._state, "rb") as file:
            stored = unarchive(file, without)
            header = json.loads(stored.pop("header"))
            self._saved = {name: header[name] for name in self._saved}
        results.check_version(header["format_version"], self._state)
        return stored, header

    def load_rows(self) -> list[bytes]:
        """Return the rows that belong to the state that was last loaded."""
        with as_damage(self.folder):
            rows = self._rows.read_bytes()[: self._saved["bytes"]]
            if zlib.crc32(rows) != self._saved["crc"]:
                raise InputError("the draws fail their checksum")
        width = len(rows) // max(self._saved["rows"], 1)
        return [rows[row * width : (row + 1) * width] for row in range(self._saved["rows"])]

    def save(self, state: Stored, rows: list[bytes], about: Settings) -> None:
        """Append the new rows and then replace the state. `about` goes into the header.

        `rows` holds all the rows so far, including those that were saved before.
        """
        fresh = b"".join(rows[self._saved["rows"] :])
        saved = {
            "rows": len(rows),
            "bytes": self._saved["bytes"] + len(fresh),
            "crc": zlib.crc32(fresh, self._saved["crc"]),
        }
        header = json.dumps({**saved, **about, "format_version": results.FORMAT_VERSION})
        scratch = self.scratch()
        atomic.write_from(self._rows, self._saved["bytes"], fresh)
        atomic.write(self._state, archive(state | {"header": header}), scratch)
        self._saved = saved

    def discard(self) -> None:
        """Delete the checkpoint's files, and its folder if nothing else is in it."""
        for file in (self._state, self._rows, self.folder / "next"):
            file.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()


@contextlib.contextmanager
def as_damage(checkpoint: Path | str) -> Iterator[None]:
    """Report a failure to read a checkpoint as damage to it, unless the machine is the cause."""
    try:
        yield
    except NOT_DAMAGE:
        raise
    except Exception as error:
        raise InputError(
            f"The checkpoint {checkpoint} is damaged ({error}). Delete it to start again."
        ) from None
