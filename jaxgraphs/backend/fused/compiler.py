"""Compile C++ for this machine's CPU through a compiler's command line, and load the result."""

import contextlib
import ctypes
import functools
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path
from typing import NamedTuple

from jaxgraphs.backend.fused import cache
from jaxgraphs.base.errors import InputError

# An FMA instruction would round differently from JAX. Unrolling slows compilation for no gain.
_FLAGS = "-ffp-contract=off -fno-unroll-loops -fno-math-errno -fomit-frame-pointer -w".split()
_FLAGS += "-std=c++17 -g0 -fno-sanitize=all -fno-stack-protector -fno-exceptions -shared".split()
# The few functions that a kernel calls, such as memcpy and log, are already in the process.
_LINKING = {"win32": [], "darwin": ["-undefined", "dynamic_lookup"]}.get(
    sys.platform, ["-fPIC", "-nostdlib"]
)
_REMEDY = "Install ziglang, or set JAXGRAPHS_CXX to a working clang++ or g++"


class Unavailable(Exception):
    """A compiler is missing or has failed. The message gives the cause and the remedy."""


class Compiler(NamedTuple):
    """A C++ compiler that is known to run."""

    command: tuple[str, ...]  # the program and its flags
    macros: str  # its predefined macros, which identify its version and the CPU's instructions


def _commands() -> list[list[str]]:
    """Return the compilers to try, in order. If the user has chosen one, it is the only one."""
    if chosen := os.environ.get("JAXGRAPHS_CXX"):
        try:
            return [[chosen] if shutil.which(chosen) else shlex.split(chosen)]
        except ValueError as error:
            raise InputError(
                f"JAXGRAPHS_CXX is not a valid command line ({error}). Correct it, or unset it."
            ) from None
    bundled = importlib.util.find_spec("ziglang")
    if bundled is None or bundled.origin is None:
        return [["c++"]]
    # `python -m ziglang` runs the same program, but takes a further 20 ms.
    return [[str(Path(bundled.origin).with_name("zig")), "cc"], ["c++"]]


def _run(command: list[str], source: str, *arguments: str) -> bytes:
    """Compile `source` in a temporary folder, and return the output file's contents."""
    try:
        with tempfile.TemporaryDirectory(prefix="jaxgraphs-") as folder:
            source_file, output = Path(folder, "kernel.cpp"), Path(folder, "kernel.out")
            source_file.write_text(source)
            subprocess.run(
                [*command, *arguments, source_file, "-o", output],
                env=os.environ | {"ZIG_GLOBAL_CACHE_DIR": folder, "ZIG_LOCAL_CACHE_DIR": folder},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                check=True,
                # Ctrl-C must not kill the compiler: a job needs it to reach its next checkpoint.
                start_new_session=True,
            )
            return output.read_bytes()
    except subprocess.CalledProcessError as error:
        cause = " ".join(error.stderr.decode(errors="replace").split())[:200]
        raise Unavailable(f"the compiler {command[0]} failed ({cause}). {_REMEDY}") from error
    except OSError as error:
        raise Unavailable(f"the compiler {command[0]} cannot run ({error}). {_REMEDY}") from error


def _configured(command: list[str]) -> Compiler:
    """Try out `command`, and add the flags that suit this compiler and CPU."""
    on_x86 = os.name == "nt" or os.uname().machine in ("x86_64", "amd64")
    command = [*command, "-march=native" if on_x86 else "-mcpu=native"]
    macros = _run(command, "", "-E", "-dM").decode(errors="replace")
    if "__clang__" not in macros:
        tuning = ["-O3", "-fno-trapping-math"]
    elif "__x86_64__" in macros:  # a CPU cannot predict a branch on whether a move is accepted
        tuning = ["-O2", "-mllvm", "-x86-cmov-converter=false"]
    else:
        tuning = ["-O2"]
    return Compiler((*command, *tuning, *_FLAGS, *_LINKING), macros)


@functools.cache
def find() -> Compiler:
    """Return the first compiler that runs: `JAXGRAPHS_CXX`, or else ziglang's, or else `c++`."""
    *preferred, last = _commands()
    for command in preferred:
        with contextlib.suppress(Unavailable):
            return _configured(command)
    return _configured(last)


def _opened(path: Path) -> ctypes.CDLL:
    """Load a library, and unload it once it is no longer referenced.

    ctypes never unloads a library by itself, and a long job may load thousands.
    """
    library = ctypes.CDLL(str(path))
    if os.name == "posix":
        handle = ctypes.c_void_p(library._handle)
        weakref.finalize(library, ctypes.CDLL(None).dlclose, handle).atexit = False
    return library


@functools.lru_cache(maxsize=64)
def load(source: str) -> ctypes.CDLL:
    """Compile `source`, or fetch it from the cache, and load the library. Raises `Unavailable`."""
    compiler = find()
    identity = (compiler.command[1:], compiler.macros, source)
    code = cache.get(identity, lambda: _run(list(compiler.command), source))
    # A file system may forbid running code from it, so the cache's folder is the second choice.
    for parent in (None, cache.folder()):
        try:
            with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
                library = Path(folder, "kernel.so")
                library.write_bytes(code)
                return _opened(library)
        except OSError as error:
            cause = error
    raise Unavailable(
        f"the compiled kernel cannot be loaded ({cause}). Set TMPDIR to a folder from which "
        "programs may run"
    )
