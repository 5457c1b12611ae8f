"""What the benchmark and the validation share."""

import argparse
import importlib
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import ModuleType

import jax
from matplotlib.figure import Figure

from jaxgraphs.backend.threads import cores

ROOT = Path(__file__).resolve().parent.parent
KEY = jax.random.key(0)
COMMAND = [sys.executable, "-m", "jaxgraphs"]
failures: list[str] = []
_figures: list[Path] = []

# A child forked from a large parent inherits its peak memory, so a small go-between measures it.
_MEASURE = (
    "import resource, subprocess, sys;"
    "status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL);"
    "print(status, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def report(name: str, holds: bool, detail: str) -> None:
    print(f"{'ok  ' if holds else 'MISS'}  {name}: {detail}", flush=True)
    if not holds:
        failures.append(name)


def peer(name: str) -> ModuleType | None:
    """Import a rival package, or say that it is missing."""
    try:
        return importlib.import_module(name)
    except ImportError:
        print(f"skip  {name} is not installed")
        return None


def measured(arguments: list[str], status: int = 0) -> tuple[float, float]:
    """The seconds and the peak gigabytes of a command."""
    started = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-S", "-c", _MEASURE, *arguments])
    found, peak = map(int, printed.split())
    if found != status:
        raise RuntimeError(f"{arguments} ended with status {found}")
    return time.perf_counter() - started, peak / (1e9 if sys.platform == "darwin" else 1e6)


def save(figure: Figure, name: str) -> None:
    for folder in _figures:
        figure.savefig(folder / f"{name}.png", dpi=110)


def main(description: str, parts: list) -> None:
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(named)}; by default all")
    parser.add_argument("--figures", type=Path, help="a folder for the plots")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(named):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    if given.figures:
        os.makedirs(given.figures, exist_ok=True)
        _figures.append(given.figures)
    devices = f"{jax.device_count()} x {jax.devices()[0].device_kind}"
    print(f"{devices}, {cores()} cores, JAX {jax.__version__}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as empty:  # so that times include compilation
        os.environ["JAXGRAPHS_CACHE"] = empty
        for name in given.parts or named:
            named[name]()
    sys.exit(bool(failures))
