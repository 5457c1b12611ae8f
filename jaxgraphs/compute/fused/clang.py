"""Compile and load C++ for this CPU, with the Clang that Warp ships.

Warp's Python route imports all of Warp and parses its headers, which takes some seconds and
prints to the terminal. A printed kernel needs no header, so the library is called directly. Its
interface holds within a release only, and `pyproject.toml` pins that release.
"""

import ctypes
import functools
import hashlib
import importlib.util
import os
import platform
import sys
import tempfile
import threading
from ctypes import c_bool, c_char_p, c_int, c_size_t, c_void_p
from pathlib import Path

from jaxgraphs.compute.fused import cache

RELEASE = "1.20."
# A fused product would round otherwise than in JAX. Unrolling slows compilation, for no gain.
_FLAGS = ["-march=native", "-ffp-contract=off", "-fno-unroll-loops", "-w"]
if platform.machine().lower() in ("x86_64", "amd64"):
    _FLAGS.append("-mllvm=-x86-cmov-converter=false")  # random choices must not become branches
_FILES = {"win32": "{}.dll", "darwin": "lib{}.dylib"}
_loading = threading.Lock()
_loaded: dict[str, int] = {}


class Unavailable(Exception):
    """Warp cannot be loaded here, or failed to compile a kernel."""


@functools.cache
def _library() -> ctypes.CDLL:
    try:
        spec = importlib.util.find_spec("warp")
        if spec is None or spec.origin is None:
            raise ImportError("warp-lang is not installed")
        files = Path(spec.origin).parent / "bin"
        clang = ctypes.CDLL(str(files / _FILES.get(sys.platform, "{}.so").format("warp-clang")))
        for name in ("wp_warp_clang_version", "wp_get_host_cpu_name", "wp_get_host_cpu_features"):
            getattr(clang, name).restype = c_char_p
        if not (version := clang.wp_warp_clang_version().decode()).startswith(RELEASE):
            raise ImportError(f"warp-lang is {version}, and jaxgraphs needs {RELEASE}x")
        core = ctypes.CDLL(str(files / _FILES.get(sys.platform, "{}.so").format("warp")))
        core.wp_cpu_block_runtime_get_api.restype = c_void_p
        clang.wp_llvm_set_cpu_block_runtime(c_void_p(core.wp_cpu_block_runtime_get_api()))
    except (ImportError, OSError, AttributeError, ValueError) as error:
        raise Unavailable(f"Warp cannot load: {error}") from error
    clang.wp_lookup.restype = ctypes.c_uint64
    return clang


def _compile(clang: ctypes.CDLL, source: str) -> bytes:
    flags = (c_char_p * (len(_FLAGS) + 1))(*(flag.encode() for flag in _FLAGS), None)
    no = c_bool(False)
    with tempfile.TemporaryDirectory(prefix="jaxgraphs-") as folder:
        output = Path(folder, "kernel.o")
        files = (b"kernel.cpp", os.fsencode(folder), os.fsencode(output))
        # Off: debugging, checks of floats, fused products, tiles; verbosity, precompiled headers.
        options = (no, no, no, no, flags, c_int(2), no, no, None, c_int(1))
        if clang.wp_compile_cpp(source.encode(), *files, *options):
            raise Unavailable("Warp failed to compile the kernel")
        return output.read_bytes()


def address_of(function: str, source: str) -> int:
    """Where a C function of `source` is, once that is compiled and loaded."""
    clang = _library()
    machine = (clang.wp_warp_clang_version(), clang.wp_get_host_cpu_name())
    identity = (sys.platform, machine, clang.wp_get_host_cpu_features(), _FLAGS, function, source)
    name = hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
    if name not in _loaded:
        try:
            if (code := cache.load(name)) is None:
                cache.store(name, code := _compile(clang, source))
        except OSError as error:
            raise Unavailable(f"there is no folder to compile in: {error}") from error
        with _loading:
            if name not in _loaded:
                size, module = c_size_t(len(code)), name.encode()
                failed = clang.wp_load_obj_from_bytes(code, size, module, c_bool(False))
                _loaded[name] = 0 if failed else clang.wp_lookup(module, function.encode())
    if not _loaded[name]:
        raise Unavailable("Warp failed to load the kernel")
    return _loaded[name]
