"""Run a kernel on the CPU in the form that another target is given."""

import jax

from jaxgraphs.backend import targets


def traced_for(target, function):
    def run(*arguments):
        with targets.target(target):
            return jax.vmap(function)(*arguments)

    return jax.jit(run)
