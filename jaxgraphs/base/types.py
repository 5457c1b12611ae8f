"""Type aliases for what passes between modules.

The aliases for observables and for weights are defined in their own packages.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from jax import Array
from jaxtyping import Int, Int32, PRNGKeyArray, PyTree, UInt32

Data: TypeAlias = Array | np.ndarray  # an array on a device or on the host
Word: TypeAlias = Array | np.integer | int  # one whole number, which may be traced
Flag: TypeAlias = Array | bool

Key: TypeAlias = PRNGKeyArray  # a JAX random key, as the user passes it
Seed: TypeAlias = UInt32[Data, "2"]  # the two uint32 that `backend.bits.seed` makes of a key
Indices: TypeAlias = UInt32[Data, " chains"]  # each chain's index, which fixes its random stream

# A row of these holds the two nodes of one link. "*chains" stands for any leading axes of a batch.
Edges: TypeAlias = Int32[Array, "links 2"]
HostEdges: TypeAlias = Int[np.ndarray, "*chains links 2"]
ByNode: TypeAlias = Int[Array, " nodes"]  # one integer for each node

ChainFunction: TypeAlias = Callable[..., PyTree]  # a JAX function of one chain

FilePath: TypeAlias = str | os.PathLike[str]
Json: TypeAlias = "Mapping[str, Json] | Sequence[Json] | str | float | None"
Stored: TypeAlias = dict[str, Any]  # named arrays, numbers and text, as a checkpoint holds them
Settings: TypeAlias = dict[str, Json]  # all that a resumed job must repeat
