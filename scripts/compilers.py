"""Compile for an H100 or a TPU v5e without such a device, and inspect the compilers' output."""

import functools
import math
import os
import re
import subprocess
from importlib import metadata
from typing import NamedTuple
from unittest import mock

import jax
from jax.experimental import topologies

from jaxgraphs.backend import memory
from jaxgraphs.backend.fused import cuda, nvrtc

# NVIDIA's published figures for the H100 SXM, under the names that XLA gives them.
H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 80 * 10**9,
    "memory_bandwidth": 3350 * 10**9,
    "cuda_compute_capability": "{ major: 9 }",
}
ARCHITECTURES = (75, 90)  # Turing, the oldest that is supported, and the H100
# The operations of XLA that launch no kernel.
NO_LAUNCH = {"bitcast", "constant", "get-tuple-element", "opt-barrier", "parameter", "tuple"}


@functools.cache
def device(name):
    """Return a description of an "H100" or a "v5e", for which XLA can compile but not run."""
    if name == "v5e":
        if (os.getenv("TPU_SKIP_MDS_QUERY"), os.getenv("JAX_PLATFORMS")) != ("1", "cpu"):
            raise SystemExit(
                "Set TPU_SKIP_MDS_QUERY=1 and JAX_PLATFORMS=cpu, as the Makefile does."
            )
        os.environ.update(TPU_ACCELERATOR_TYPE="v5litepod-4", TPU_WORKER_HOSTNAMES="localhost")
        os.environ.setdefault("TPU_LOG_DIR", "disabled")
        return topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]
    sizes = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'platform_name: "CUDA" device_description_str: "H100" gpu_device_info {{ {sizes} }}'
    target += " runtime_version { major: 13 } dnn_version_info { major: 9 }"
    topology = topologies.get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1")
    return topology.devices[0]


class Operation(NamedTuple):
    """One operation in a program that XLA has compiled."""

    kind: str
    shapes: list[tuple[int, ...]]  # of its results
    turns: tuple[int | None, ...]  # the iterations of each loop around it, or None if unknown
    text: str

    @property
    def size(self):
        return max(map(math.prod, self.shapes), default=0)

    @property
    def kernels(self):
        """The number of launches, or an upper bound.

        A sort counts as a whole bitonic network, though XLA fuses its short stages.
        """
        sorts = self.kind == "sort" or "RadixSort" in self.text
        return math.comb(math.ceil(math.log2(max(self.size, 2))) + 1, 2) if sorts else 1


class Compiled(NamedTuple):
    """A program that XLA has compiled, in XLA's text form."""

    text: str
    memory: int  # bytes of arguments, results and temporaries
    kernels: set  # the launches of fused kernels

    def operations(self):
        """Return the operations that launch kernels, including those inside loops and calls."""
        bodies = dict(re.findall(r"^(?:ENTRY )?(%\S+) \(.*?\{$(.*?)^}", self.text, re.M | re.S))

        def walk(name, turns):
            for row in re.finditer(r"^\s.*? = (.*?) ([a-z][a-z-]*)\((.*)", bodies[name], re.M):
                result, kind, rest = row.groups()
                if kind in ("while", "call", "conditional"):
                    known = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                    inside = (*turns, known and int(known[1])) if kind == "while" else turns
                    # A loop of known length never runs its condition.
                    called = re.findall(r"body=(%[\w.-]+)" if known else r"%[\w.-]+", rest)
                    for inner in set(called) & set(bodies):
                        yield from walk(inner, inside)
                elif kind not in NO_LAUNCH:
                    sides = re.findall(r"\[([\d,]+)\]", result)
                    yield Operation(
                        kind, [tuple(map(int, s.split(","))) for s in sides], turns, rest
                    )

        return list(walk(re.search(r"^ENTRY (\S+)", self.text, re.M)[1], ()))

    def launches(self):
        """Return the number of kernels launched. A loop of unknown length is counted once."""
        return sum(each.kernels * math.prod(filter(None, each.turns)) for each in self.operations())

    def adds_floats_in_any_order(self):
        """Return whether a scatter adds floats at colliding indices, which is not reproducible."""
        combiners = [
            re.search(r"to_apply=(%[\w.-]+)", rest)[1]
            for rest in re.findall(r"= f32\S+ scatter\((.*)", self.text)
            if "unique_indices=true" not in rest
        ]
        bodies = (self.text.partition(f"\n{name} (")[2].partition("\n}")[0] for name in combiners)
        return any(" add(" in body for body in bodies)

    def has_open_loops(self):
        """Return whether any loop has a length that the compiler does not know."""
        return any(None in each.turns for each in self.operations())


def compile_for(name, function, *arguments):
    """Compile `function` for the device `name`. Only the shapes of `arguments` matter."""
    place = jax.sharding.SingleDeviceSharding(device(name))
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), arguments
    )
    with mock.patch.object(cuda, "call", wraps=cuda.call) as made:
        compiled = jax.jit(function, keep_unused=True).lower(*shapes).compile()
    kernels = {call.args[0] for call in made.call_args_list}
    return Compiled(compiled.as_text(), memory.of(compiled), kernels)


@functools.cache
def resources(source):
    """Return a thread's registers and spilled bytes on each architecture, according to ptxas.

    XLA passes PTX on unread, so without a GPU only ptxas can show that a driver would accept it.
    """
    files = metadata.files("nvidia-cuda-nvcc")
    ptxas = next(file for file in files if file.name == "ptxas").locate()
    found = []
    for number in ARCHITECTURES:
        command = [ptxas, "-v", f"-arch=sm_{number}", "-o", os.devnull, "-"]
        done = subprocess.run(command, input=nvrtc.ptx(source), capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"ptxas refuses a kernel for sm_{number}: {done.stderr}")
        registers = max(map(int, re.findall(r"Used (\d+) registers", done.stderr)))
        found.append((registers, max(map(int, re.findall(r"(\d+) bytes spill", done.stderr)))))
    return found
