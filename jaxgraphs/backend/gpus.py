"""Deal the NVIDIA GPUs of a node to the processes on it, before JAX takes any.

Left alone, JAX gives each process of a scheduler one GPU, and each other process all of them.
"""

import os
import socket
import subprocess

import jax

from jaxgraphs.backend.hosts import Hosts


def visible() -> list[str]:
    """A name for each GPU that this process may use. A scheduler may number them from 0 in each."""
    try:
        listing = subprocess.check_output(["nvidia-smi", "-L"], text=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        listing = ""
    cards = [line.rpartition("UUID:")[2] for line in listing.splitlines() if line.startswith("GPU")]
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
    if chosen is None:
        return cards
    return [f"{entry} of {cards}" for entry in chosen.split(",") if entry]


def share_of(views: list[list[str]], own: int) -> list[int]:
    """Processes with the same view take its GPUs in turn. Too many share them."""
    rivals = [index for index, view in enumerate(views) if view == views[own]]
    place, count = rivals.index(own), len(views[own]) - 1
    return list(range(place % count, count, len(rivals))) if count else []


def claim() -> None:
    hosts = Hosts(True)
    shares = hosts.share("the GPUs", {"view": [socket.gethostname(), *visible()]})
    own = share_of([list(share["view"]) for share in shares], hosts.index)
    if own and not os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        jax.config.update("jax_cuda_visible_devices", ",".join(map(str, own)))
