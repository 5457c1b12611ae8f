"""Compile the Metropolis kernels for NVIDIA GPUs, with the real compilers and no device.

Run it by `make compile-check`. It counts launches and registers, and shows no speed.
"""

import math
import re
import subprocess
import tempfile
from importlib import metadata
from pathlib import Path
from unittest import mock

import jax
import numpy as np
from harness import KEY, main, report
from jax.experimental import topologies

import jaxgraphs as jg
from jaxgraphs.compute import bits
from jaxgraphs.compute.fused import cuda
from jaxgraphs.mcmc.moves import MOVES
from jaxgraphs.observables import catalogue
from jaxgraphs.rare import coordinates
from jaxgraphs.rare.ladder import Ladder
from jaxgraphs.rare.walkers import BiasedWalkers

CHAINS, NODES, STEPS, MOST_LAUNCHES = 4096, 1024, 100_000, 1000
ARCHITECTURES = (80, 90)
GROWING = jg.weights.growing_network(3)
PLAIN = {
    "trees": jg.Trees(NODES, GROWING),
    "multigraphs": jg.Multigraphs(NODES, 2 * NODES, GROWING),
    "simple": jg.SimpleGraphs(NODES, 2 * NODES, GROWING),
    "directed": jg.DirectedGraphs(NODES, 2 * NODES, simple=True),
    "bipartite": jg.BipartiteGraphs((NODES // 4, 3 * NODES // 4), 2 * NODES, GROWING),
}
SPECIAL = {
    "directed, mixed moves": PLAIN["directed"],
    "directed multigraphs": jg.DirectedGraphs(NODES, 2 * NODES),
    "degrees with gaps": jg.Trees(NODES, {1: 1, 3: 1}),
    "trees of 2^17 nodes": jg.Trees(2**17),
    "connected": jg.SimpleGraphs(NODES, 2 * NODES, connected=True),
    "link weights": jg.Trees(NODES, link_log_weight=lambda m, n: -0.1 * abs(m - n)),
}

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
NO_LAUNCH = {"bitcast", "constant", "get-tuple-element", "opt-barrier", "parameter", "tuple"}


def for_h100(function, *arguments):
    """The optimised program, and the Warp kernels that it calls."""
    sizes = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'platform_name: "CUDA" device_description_str: "H100" gpu_device_info {{ {sizes} }}'
    target += " runtime_version { major: 13 } dnn_version_info { major: 9 }"
    topology = topologies.get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1")
    place = jax.sharding.SingleDeviceSharding(topology.devices[0])
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), arguments
    )
    with mock.patch.object(cuda, "kernel", wraps=cuda.kernel) as made:
        text = jax.jit(function).lower(*shapes).compile().as_text()
    return text, {cuda.kernel(*call.args) for call in made.call_args_list}


def launches(text, name=None, counted=lambda operation: operation not in NO_LAUNCH):
    """Of one computation, by default the entry. A loop of unknown length counts as endless."""
    heading = re.escape(name) if name else r"ENTRY \S+"
    body = re.search(rf"^{heading} \(.*?^}}", text, re.M | re.S)[0]
    total = 0
    for operation, rest in re.findall(r"^\s.*? = .*? ([a-z][a-z-]*)\((.*)", body, re.M):
        inner = [each for each in re.findall(r"%[\w.-]+", rest) if f"\n{each} (" in text]
        if operation in ("while", "call", "conditional"):
            known = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
            turns = int(known[1]) if known else math.inf if operation == "while" else 1
            each_turn = sum(launches(text, each, counted) for each in inner)
            total += each_turn and turns * each_turn
        else:
            total += counted(operation)
    return total


def resources(kernel):
    """For each architecture, the registers of a thread and the bytes that it spills."""
    files = metadata.files("nvidia-cuda-nvcc")
    ptxas = next(file for file in files if file.name == "ptxas").locate()
    found = {}
    for number in ARCHITECTURES:
        with tempfile.TemporaryDirectory() as folder:
            (ptx,) = cuda.warp().compile_aot_module(
                kernel.module, arch=number, module_dir=folder, use_ptx=True
            )
            command = [ptxas, "-v", f"-arch=sm_{number}", "-o", Path(folder, "kernel.cubin"), ptx]
            log = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)
        registers = max(map(int, re.findall(r"Used (\d+) registers", log)))
        found[number] = registers, max(map(int, re.findall(r"(\d+) bytes spill", log)))
    return found


def examine(name, function, *arguments):
    text, kernels = for_h100(function, *arguments)
    count, used = (
        launches(text),
        [each for kernel in kernels for each in resources(kernel).values()],
    )
    registers, spilled = np.max(used or [(0, 0)], axis=0)
    detail = f"{count} launches; at most {registers} registers, {spilled} bytes spilled"
    report(name, bool(kernels) and count < MOST_LAUNCHES and not spilled, detail)


def batch(ensemble):
    shapes = catalogue.template(ensemble)
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((CHAINS, *x.shape), x.dtype), shapes)


def job(ensemble, move="auto", steps=STEPS, schedule="auto"):
    def run(key, graphs):
        return jg.metropolis(key, ensemble, graphs, steps, move, schedule=schedule)

    return run, KEY, batch(ensemble)


def moves():
    for kind, ensemble in PLAIN.items():
        for move in MOVES[kind]:
            examine(f"{kind}, {move}", *job(ensemble, move))
    for name, ensemble in SPECIAL.items():
        examine(name, *job(ensemble))


def biased():
    """One launch of each leg of a sweep of `rare`."""
    bias, trees = Ladder(np.arange(64, dtype=np.float32), np.zeros(65)).bias(), PLAIN["trees"]
    cases = [(trees, name) for name in ("leaves", "max_degree", "diameter", "spectral_dimension")]
    for ensemble, name in [*cases, (PLAIN["simple"], "largest_component")]:
        coordinate = coordinates.choose(ensemble, catalogue.SCALARS[name], True)
        walkers = BiasedWalkers(ensemble, coordinate, "auto", bits.seed(KEY))
        for leg, (sampler, _) in zip(("moves", "regrouping"), walkers._runs, strict=False):
            firsts = np.zeros((1, 2), np.uint32)

            def run(graphs, walkers=walkers, sampler=sampler, firsts=firsts):
                return walkers._launch(sampler, bias, firsts, 256, graphs)

            examine(f"biased by {name}, {leg}", run, batch(ensemble))


def controls():
    count = launches(for_h100(*job(PLAIN["multigraphs"], schedule="lockstep"))[0])
    report("lockstep would fail", count > STEPS, f"{count} launches")
    text = for_h100(*job(PLAIN["trees"], steps=10**9))[0]
    length = 10**9 / launches(text, counted=lambda operation: operation == "custom-call")
    report("a launch is bounded", 2**17 < length <= 2**18, f"{length:.0f} of 10^9 moves in each")


if __name__ == "__main__":
    main(__doc__, [moves, biased, controls])
