"""A CPU's quicker loops for a move that acts alone. Each returns the memory and its acceptances."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxgraphs.compute import loops
from jaxgraphs.compute.loops import Write
from jaxgraphs.mcmc.kernel import Choice, Kernel, Tables, step
from jaxgraphs.mcmc.state import Chain


def skim(
    kernel: Kernel, tables: Tables, choices: Choice, memory: Array, length: Array
) -> tuple[Array, Array]:
    def attempt(position: Array, memory: Array) -> tuple[Array, list[Write]]:
        return step(kernel, tables, 0, choices.at(position), memory, ())[:2]

    return loops.skim(attempt, memory, length)


def shift(
    kernel: Kernel, tables: Tables, choices: Choice, memory: Array, length: Array
) -> tuple[Array, Array]:
    """The choices from `length` on must be void."""
    layout = kernel.layout

    def propose(position: Array, memory: Array) -> Any:
        choice = choices.at(position)
        return kernel.moves[0].propose(Chain(layout, memory), *choice[:3])

    def judge(position: Array, memory: Array) -> tuple[Array, Array]:
        """XLA passes each result of a sealed call through memory: here two, not all the writes."""
        loser, gainer, _ = propose(position, memory).transfer
        accepted = step(kernel, tables, 0, choices.at(position), memory, ()).accepted
        return 2 * loser + accepted, gainer

    def attempt(position: Array, before: tuple[Array, Array]) -> tuple[Array, Array]:
        memory, acceptances = before
        verdict, gainer = loops.fused(judge, position, memory)
        loser, accepted = verdict >> 1, verdict & 1
        slot, _ = propose(position, memory).relinks[0]
        first_box = Chain(layout, memory).box(jnp.uint32(0), slot)
        node = jnp.where(accepted == 1, gainer, loser) - first_box
        memory = loops.apply(memory, [Write(slot, node)])
        memory = loops.increment(memory, layout.degrees + loser, -accepted)
        memory = loops.increment(memory, layout.degrees + gainer, accepted)
        return memory, acceptances + accepted

    return loops.unrolled(attempt, (memory, jnp.uint32(0)), length)
