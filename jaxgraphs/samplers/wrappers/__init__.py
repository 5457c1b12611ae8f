"""Markov kernels that are built around the Metropolis step, and leave its law exact.

Each has the signature of `chain.Walk`, so they can be nested. From the inside out:

- `surrogate` takes many steps between two measurements of a costly observable.
- `relaxation` lets the degrees pass through gaps in the allowed values.
- `rejection` runs under a bias, and then removes it.
- `relabelling` draws the labels of a causal tree anew. It is not reversible, so it comes last.
"""
