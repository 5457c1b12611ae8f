"""Copy a user's function together with the values that it reads."""

from collections.abc import Callable
from types import FunctionType
from typing import TypeVar, cast

_Function = TypeVar("_Function", bound=Callable)


def pickled(function: Callable) -> bytes:
    """The function with its closure, and the globals that it names. `pickle.loads` restores it."""
    import cloudpickle

    if isinstance(function, FunctionType):
        # A function that can be imported is pickled by its name alone. This twin cannot be.
        parts = (function.__globals__, None, function.__defaults__, function.__closure__)
        twin = FunctionType(function.__code__, *parts)
        twin.__kwdefaults__, twin.__dict__ = function.__kwdefaults__, function.__dict__
        function = twin
    return cloudpickle.dumps(function)


def copied(function: _Function) -> _Function:
    """A copy that ignores later changes to those values, or the function itself if it has none.

    A function that holds an open file, say, cannot be copied, and a copy still shares the modules
    that it uses. So the caller must also check that it still gives the same values.
    """
    import pickle

    try:
        return cast(_Function, pickle.loads(pickled(function)))
    except Exception:  # the user's objects decide what pickling raises
        return function
