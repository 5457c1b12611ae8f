"""Run a kernel, which is a JAX function of one chain, for many chains on any hardware.

Kernels are written with `loops`, `bits` and `rounding`. `devices.over_chains` runs one for all
chains under a schedule. The "fused" schedule translates the kernel to C++ (`codegen`) and runs it
with one thread for each chain (`fused`). The "lockstep" schedule applies `jax.vmap` to it, and the
"sequential" one applies `lax.map`.
"""
