"""Divide the NVIDIA GPUs of a node among the processes on it, before JAX claims any.

By default JAX gives one GPU to each process that a scheduler started, and all of them to any other
process.
"""

import os
import socket
import subprocess

import jax

from jaxgraphs.backend.hosts import Hosts


def visible() -> list[str]:
    """Return a name for each GPU that this process may use.

    The names include the cards' UUIDs, because a scheduler may number each process's GPUs from 0.
    """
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
    """Return the indices of the GPUs that process `own` should use.

    `views[i]` is the name of the host of process i, followed by the GPUs that this process sees.
    Processes with the same view take its GPUs in turn, and share them if there are too few.
    """
    peers = [index for index, view in enumerate(views) if view == views[own]]
    count = len(views[own]) - 1
    return list(range(peers.index(own) % count, count, len(peers))) if count else []


def claim() -> None:
    """Agree with the other processes on who uses which GPU, and restrict JAX to this one's share.

    A choice that the user has made with `JAX_LOCAL_DEVICE_IDS` is left as it is.
    """
    hosts = Hosts(True)
    shares = hosts.share("the GPUs", {"view": [socket.gethostname(), *visible()]})
    own = share_of([list(share["view"]) for share in shares], hosts.index)
    if own and not os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        jax.config.update("jax_cuda_visible_devices", ",".join(map(str, own)))
