"""Test and time the sampler on an NVIDIA GPU. It runs offline from a checkout, with no install.

It needs jaxgraphs' dependencies, pytest, pytest-xdist and hypothesis. With no GPU it runs the same
code at small sizes on an emulator, whose times say nothing about a GPU.
"""

import argparse
import functools
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path

# Several processes share the card, and the largest batch needs most of it.
os.environ.update(XLA_PYTHON_CLIENT_PREALLOCATE="false", XLA_PYTHON_CLIENT_MEM_FRACTION="0.9")
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import benchmark
import gpu_jobs
import jax
import numpy as np
from harness import COMMAND, KEY, ROOT, failures, report

import jaxgraphs as jg
from jaxgraphs.backend import memory, offload, threads
from jaxgraphs.backend.fused import compiler, cuda, guard
from jaxgraphs.workflows.studies.device_check import seconds

SMALL = not cuda.gpus()
NODES = (16, 32) if SMALL else (256, 1024, 16384)
CHAINS = (4, 9) if SMALL else (32, 256, 1024, 4096, 16384, 65536)
MOVES = 64 if SMALL else 2**18  # of each chain
TARGET_NODES, TARGET_CHAINS = (16, 9) if SMALL else (1024, 4096)
# The targets for speed: moves a second, and the gain over a plain CUDA kernel.
LEAST_RATE, LEAST_GAIN = 1e10, 2
NOISE = 1.1  # a job that takes under this many times the host's time counts as no slower
LAW_TESTS = "samplers/test_moves.py samplers/test_terms.py samplers/test_draws.py"
LAW_TESTS += " ensembles/test_bipartite.py samplers/test_causal.py samplers/test_traced.py"


def target(name, holds, detail):
    """Report whether a target for speed is met. On the emulator nothing is reported."""
    if not SMALL:
        report(name, holds, detail)


def run_tests(name, *arguments):
    """Run pytest with `arguments`, report the outcome, and return its last line."""
    workers = min(threads.cores(), 12)
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", f"-n{workers}", *arguments]
    done = subprocess.run(
        [*command, "--dist=worksteal", "-pno:cacheprovider"],
        cwd=ROOT,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    summary = done.stdout.splitlines()[-1]
    report(name, done.returncode == 0, done.stdout if done.returncode else summary)
    return summary


def laws():
    """Run the tests against exact enumeration, with every kernel on the GPU."""
    files = [f"tests/{file}" for file in LAW_TESTS.split()]
    chosen = "test_rejected_swaps" if SMALL else "not accelerator"
    return run_tests("exact laws", "--gpu", *files, "-k", chosen)


def kernels():
    """Compare every fused kernel, in each layout, with lockstep, and run `jaxgraphs check`."""
    chosen = ["-k", "test_moves and leaf"] if SMALL else []
    with subprocess.Popen([*COMMAND, "check"], cwd=ROOT, stdout=subprocess.DEVNULL) as check:
        summary = run_tests("kernels against lockstep", "tests/backend/test_layouts.py", *chosen)
    report("jaxgraphs check", check.returncode == 0, f"status {check.returncode}")
    return summary


def resume():
    """Kill a run on the GPU and resume it. It must end as a run on the host does."""
    with tempfile.TemporaryDirectory() as whole, tempfile.TemporaryDirectory() as broken:
        reference = gpu_jobs.start("resumable_run", "host", whole, SMALL)
        with gpu_jobs.start("resumable_run", "gpu", broken, SMALL) as killed:
            saved = Path(broken, "run.nc.checkpoint")
            while killed.poll() is None and sum(map(os.path.getsize, saved.glob("rows*"))) < 1:
                time.sleep(0.005)
            time.sleep(0.1)
            killed.kill()
        was_cut = (saved / "state.npz").exists() and not Path(broken, "run.nc").exists()
        resumed = gpu_jobs.outcome(gpu_jobs.start("resumable_run", "gpu", broken, SMALL))
        same = resumed["digest"] == gpu_jobs.outcome(reference)["digest"]
    found = {"killed before its end": was_cut, "same as on the host": same}
    report("a run is killed and resumed", all(found.values()), str(found))
    return found


def _trees(nodes, chains):
    """Return an ensemble of trees, and a batch that repeats 32 draws from it."""
    trees = jg.Trees(nodes, benchmark.GROWING)
    with offload.only(offload.HOST):
        return trees, jg.draw(KEY, trees, 32)[np.arange(chains) % 32]


def _rate(place, nodes, chains, move="graft"):
    """Return the moves a second of `metropolis`, or None if the graphs do not fit on the card."""
    if not memory.holds(memory.capacity(cuda.gpus()[0]), 24 * nodes * chains):
        return None
    trees, graphs = _trees(nodes, chains)
    spent = []
    with offload.only(place):
        jg.metropolis(KEY, trees, graphs, 64, move)
        while sum(spent) < 0.2 and len(spent) < 3:
            started = time.perf_counter()
            jax.block_until_ready(jg.metropolis(KEY, trees, graphs, MOVES, move))
            spent.append(time.perf_counter() - started)
    return MOVES * chains / min(spent)


def _plain_cuda_rate():
    """Return the moves a second of scripts/rewire.cu, for the best of three block sizes."""
    graphs = _trees(TARGET_NODES, TARGET_CHAINS)[1]
    degrees = np.arange(2.0 * TARGET_NODES)
    sizes = {"NODES": TARGET_NODES, "CHAINS": TARGET_CHAINS, "MOVES": MOVES}
    source = "".join(f"#define {name} {value}\n" for name, value in sizes.items())
    source += (ROOT / "scripts" / "rewire.cu").read_text()
    operands = [(degrees**2 / (degrees + 3)).astype(np.float32), graphs.edges, graphs.degrees]
    shapes, spent = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in operands[1:]], []
    for block in (8, 32, 128):
        launch = cuda.Launch(source, -(-TARGET_CHAINS // block), block, 0, 0)
        run = functools.partial(jax.jit(functools.partial(cuda.call, launch, shapes)), operands)
        spent.append(seconds(run, 2)[0])
    edges, counted = run()
    assert (jg.Graphs.from_edges(edges, TARGET_NODES).degrees == counted).all()
    assert (edges != graphs.edges).any()
    return MOVES * TARGET_CHAINS / min(spent)


def rates():
    """Measure the moves a second in each layout, for the default move and for the leaf move."""
    with gpu_jobs.with_a_gpu():
        graft = {
            f"N = {nodes}, {layout}": [_rate(layout, nodes, chains) for chains in CHAINS]
            for nodes in NODES
            for layout in cuda.LAYOUTS
        }
        on_host = {f"N = {n}": _rate(offload.HOST, n, 16 * threads.cores()) for n in NODES}
        case = (TARGET_NODES, TARGET_CHAINS, "leaf")
        leaf = {f"jaxgraphs, {layout}": _rate(layout, *case) for layout in cuda.LAYOUTS}
        leaf["a plain CUDA kernel"] = plain = _plain_cuda_rate()
        leaf["jaxgraphs, the host's cores"] = _rate(offload.HOST, *case)
        leaf["the C loop, one core"] = 1 / benchmark.c_cost("trees")
        report("no kernel fell back", not guard.faults, str(list(guard.faults.values())))
    default = graft[f"N = {TARGET_NODES}, shared"][CHAINS.index(TARGET_CHAINS)]
    for move, rate in {"graft": default, "leaf": leaf["jaxgraphs, shared"]}.items():
        detail = f"{rate:.2g} a second (target {LEAST_RATE:g}), {rate / plain:.1f} times plain CUDA"
        target(f"{move} moves", rate >= max(LEAST_RATE, LEAST_GAIN * plain), detail)
    return {"chains": CHAINS, "graft": graft, "graft on the host": on_host, "leaf": leaf}


def jobs():
    """Time whole jobs with no kernel cached, both with the GPU and on the host alone."""
    found = {}
    longer = [] if SMALL else ["long_run"]  # it runs the same code as make_run
    for job in ("make_run", *longer, "rare_law", "infer"):
        for place in ("host", "auto"):
            with tempfile.TemporaryDirectory() as folder:
                process = gpu_jobs.start(job, place, folder, SMALL)
                found.setdefault(job, {})[place] = gpu_jobs.outcome(process)
        host, gpu = found[job].values()
        report(f"{job} gives the host's result", host["digest"] == gpu["digest"], gpu["digest"][:8])
        detail = f"{gpu['seconds']:.1f} s, against {host['seconds']:.1f} s"
        target(f"{job} is no slower", gpu["seconds"] <= NOISE * host["seconds"], detail)
    return found


def _table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _shown(rate):
    return "too large" if rate is None else f"{rate:.1e}".replace("e+0", "e").replace("e+", "e")


def tables(found):
    """Return the results as Markdown tables, for docs/performance.md."""
    parts = [", ".join(f"{name}: {value}" for name, value in found["machine"].items())]
    if timed := found.get("rates"):
        heading = ["graft moves a second", *(f"{chains:,} chains" for chains in timed["chains"])]
        rows = [[name, *map(_shown, row)] for name, row in timed["graft"].items()]
        parts.append(_table(heading, rows))
        for name in ("graft on the host", "leaf"):
            rows = [[label, _shown(rate)] for label, rate in timed[name].items()]
            parts.append(_table([name, "moves a second"], rows))
    if whole := found.get("jobs"):
        columns = [(place, what) for what in ("seconds", "starting") for place in ("host", "auto")]
        rows = [[job, *(f"{of[p][what]:.1f}" for p, what in columns)] for job, of in whole.items()]
        heading = ["job", "host, s", "with the GPU, s", "starting JAX: host, s", "with the GPU, s"]
        parts.append(_table(heading, rows))
    return "\n\n".join(parts) + "\n"


def _machine():
    device = "none (emulated on the CPU)" if SMALL else cuda.gpus()[0].device_kind
    try:
        host_compiler = Path(compiler.find().command[0]).name
    except compiler.Unavailable:
        host_compiler = "none"
    software = {"JAX": jax.__version__, "Python": platform.python_version()}
    return {"GPU": device, "cores": threads.cores(), "host compiler": host_compiler} | software


def main():
    parts = {part.__name__: part for part in (laws, kernels, resume, rates, jobs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--out", type=Path, required=True, help="a folder for the JSON and tables")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    given.out.mkdir(parents=True, exist_ok=True)
    found = {"machine": _machine(), "seconds": {}, "failures": failures}
    for name in given.parts or parts:
        started = time.perf_counter()
        try:
            found[name] = parts[name]()
        except Exception:
            report(name, False, traceback.format_exc())
        found["seconds"][name] = round(time.perf_counter() - started)
        (given.out / "gpu-check.json").write_text(json.dumps(found, indent=2))
        (given.out / "gpu-check.md").write_text(tables(found))
    print(f"\n{tables(found)}\nSeconds: {found['seconds']}. Written to {given.out}.")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
