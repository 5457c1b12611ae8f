"""Compile CUDA C++ to PTX with NVRTC, the library that JAX's CUDA extras install."""

import contextlib
import ctypes
import ctypes.util
import functools
import importlib.util
import re
from pathlib import Path

from jaxgraphs.backend.fused import cache
from jaxgraphs.backend.fused.compiler import Unavailable

# The driver compiles the PTX for its own card, so the oldest that CUDA 13 knows serves for all.
# As on a CPU, products are rounded before they are added, and denormal floats count as zero.
_OPTIONS = (b"--gpu-architecture=compute_75", b"--fmad=false", b"--ftz=true", b"--std=c++17", b"-w")
_REMEDY = "Install it with pip install 'jax[cuda13]', or 'jax[cuda12]' for an older driver"


@functools.cache
def _library() -> ctypes.CDLL:
    """Load the newest NVRTC among the installed wheels, or else the system's."""
    wheels = importlib.util.find_spec("nvidia")
    folders = (wheels and wheels.submodule_search_locations) or ()
    files = [file for folder in folders for file in Path(folder).glob("*/lib/libnvrtc.so.*")]
    try:
        if not files:
            return ctypes.CDLL(ctypes.util.find_library("nvrtc") or "libnvrtc.so")
        newest = max(files, key=lambda file: file.name)
        for builtins in newest.parent.glob("libnvrtc-builtins.so.*"):
            ctypes.CDLL(str(builtins))  # NVRTC looks for it by name, on the system's paths alone
        return ctypes.CDLL(str(newest))
    except OSError as error:
        raise Unavailable(f"NVRTC cannot be loaded ({error}). {_REMEDY}") from error


def _compile(nvrtc: ctypes.CDLL, source: str) -> bytes:
    """Compile `source` to PTX through NVRTC's C interface."""
    program = ctypes.c_void_p()

    def fetch(output: str) -> bytes:
        size = ctypes.c_size_t()
        getattr(nvrtc, f"nvrtcGet{output}Size")(program, ctypes.byref(size))
        text = ctypes.create_string_buffer(size.value + 1)
        getattr(nvrtc, f"nvrtcGet{output}")(program, text)
        return text.value

    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None)
    try:
        options = (ctypes.c_char_p * len(_OPTIONS))(*_OPTIONS)
        if nvrtc.nvrtcCompileProgram(program, len(options), options):
            log = " ".join(fetch("ProgramLog").decode(errors="replace").split())
            raise Unavailable(f"NVRTC failed ({log[:200]}). {_REMEDY}")
        return fetch("PTX")
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))


def _driver_version() -> tuple[int, int]:
    """Return the newest CUDA version that the driver supports, or (0, 0) without a driver."""
    version = ctypes.c_int()
    with contextlib.suppress(OSError):
        ctypes.CDLL("libcuda.so.1").cuDriverGetVersion(ctypes.byref(version))
    return version.value // 1000, version.value % 1000 // 10


def _for_older_drivers(code: str) -> str:
    """Label the PTX as that of CUDA 12.0, and drop an optional hint that came later.

    A driver refuses PTX that is labelled newer than itself, as that from pip's NVRTC often is.
    """
    code = re.sub(r'\.pragma "used_bytes_mask[^"]*";', "", code)
    return re.sub(r"(?m)^\.version .*", ".version 8.0", code, count=1)


@functools.lru_cache(maxsize=256)
def ptx(source: str) -> str:
    """Compile `source` to PTX, or fetch it from the cache. Raises `Unavailable`."""
    nvrtc = _library()
    major, minor = ctypes.c_int(), ctypes.c_int()
    nvrtc.nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    version = (major.value, minor.value)
    code = cache.get((version, _OPTIONS, source), lambda: _compile(nvrtc, source)).decode()
    return code if version <= _driver_version() else _for_older_drivers(code)
