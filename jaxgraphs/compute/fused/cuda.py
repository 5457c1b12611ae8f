"""A printed function as a Warp kernel with one thread a row, called from a JAX program."""

import contextlib
import functools
import hashlib
import linecache
import os
import sys
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgraphs.compute.fused import cache, clang
from jaxgraphs.compute.printer import Function

_SCHEDULERS = 512  # of warps, on a large GPU: four on each of about 128 multiprocessors
_LINE = 128  # bytes in a line of its caches

_MODULE = '''
@wp.func_native("""
void* const arrays[] = {{{addresses}}};
printed::run(arrays, (char*)workspace.data + (long long)row * {stride}ll, row);
""")
def call({parameters}, row: int): ...

def {name}({parameters}):
    call({names}, wp.tid())
'''


def block_size(rows: int) -> int:
    """Threads in a block. Chains wait on memory and diverge, so few chains want thin blocks."""
    return min(1 << max(rows // _SCHEDULERS, 1).bit_length() - 1, 64)


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    """Warp's library complains on standard error if there is no driver."""
    with open(os.devnull, "w") as nowhere:
        kept = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(kept, 2)
            os.close(kept)


@functools.cache
def warp() -> ModuleType:
    """Warp, started. A program that imported it first keeps its own settings."""
    is_ours = "warp" not in sys.modules
    try:
        import warp as wp

        if is_ours:
            wp.config.log_level = wp.LOG_ERROR
            wp.config.kernel_cache_dir = str(cache.folder() / "warp")
        with _silence():
            wp.init()
    except Exception as error:
        raise clang.Unavailable(f"Warp cannot load: {error}") from error
    return wp


@functools.cache
def kernel(source: str, stride: int, dtypes: tuple[np.dtype, ...], block: int) -> Any:
    """Its arguments are flat arrays of `dtypes`, and a workspace of `stride` bytes a row."""
    wp = warp()
    identity = repr((source, stride, dtypes, block)).encode()
    name = f"jaxgraphs_{hashlib.sha256(identity).hexdigest()[:16]}"
    types = {f"a{place}": dtype.name for place, dtype in enumerate(dtypes)}
    addresses = ", ".join(f"{array}.data" for array in types)
    declared = [f"{array}: wp.array(dtype=wp.{dtype})" for array, dtype in types.items()]
    text = _MODULE.format(
        name=name,
        stride=stride,
        addresses=addresses,
        parameters=", ".join([*declared, "workspace: wp.array2d(dtype=wp.uint32)"]),
        names=", ".join([*types, "workspace"]),
    )
    # Warp reads a kernel's parameters from its source, so that must be on record.
    linecache.cache[name] = (len(text), None, text.splitlines(keepends=True), name)
    scope = {"wp": wp, "__name__": name}
    exec(compile(text, name, "exec"), scope)
    options = {
        "enable_backward": False,
        "fuse_fp": False,
        "block_dim": block,
        "extra_build_options": wp.ModuleBuildOptions(
            extra_cuda_preamble=source, extra_cpu_preamble=source
        ),
    }
    wp.set_module_options(options, module=wp.get_module(name))
    return wp.kernel(scope[name], module=name, grid_stride=False)


def traced(
    function: Function, shapes: Sequence[jax.ShapeDtypeStruct], arguments: Sequence[jax.Array]
) -> list[jax.Array]:
    """One launch. Each row's state is contiguous, so that its scattered reads share lines."""
    wp, rows = warp(), shapes[0].shape[0]
    arrays = [*map(jnp.ravel, arguments), *map(jnp.ravel, function.constants)]
    stride = -(-function.workspace // _LINE) * _LINE
    sizes: dict[str, int | tuple[int, int]] = {
        f"a{len(arrays) + n}": each.size for n, each in enumerate(shapes)
    }
    sizes["workspace"] = (rows, stride // 4)
    dtypes = (*(each.dtype for each in arrays), *(each.dtype for each in shapes))
    block = block_size(rows)
    launch = wp.jax_kernel(
        kernel(function.source, stride, dtypes, block),
        num_outputs=len(sizes),
        module_preload_mode=wp.JaxModulePreloadMode.NONE,
        block_dim=block,
    )
    *results, _ = launch(*arrays, launch_dims=rows, output_dims=sizes)
    return [result.reshape(each.shape) for result, each in zip(results, shapes, strict=True)]
