"""Copy a user's function together with the values that it reads.

A job must keep computing the same function even if the user later changes a variable that the
function reads. cloudpickle stores those variables along with the code.
"""

from collections.abc import Callable
from types import FunctionType
from typing import TypeVar, cast

_Function = TypeVar("_Function", bound=Callable)


def pickled(function: Callable) -> bytes:
    """Serialise `function` with its closure and the globals that it names, for `pickle.loads`."""
    import cloudpickle

    if isinstance(function, FunctionType):
        # A function that can be imported is pickled by its name alone. An identical function
        # object cannot be imported, so it is pickled in full.
        twin = FunctionType(
            function.__code__,
            function.__globals__,
            argdefs=function.__defaults__,
            closure=function.__closure__,
        )
        twin.__kwdefaults__, twin.__dict__ = function.__kwdefaults__, function.__dict__
        function = twin
    return cloudpickle.dumps(function)


def copied(function: _Function) -> _Function:
    """Return a copy of `function` that ignores later changes to the values that it reads.

    A function that cannot be copied, say because it holds an open file, is returned as it is. A
    copy also still shares the modules that it uses. So the caller must check that the result keeps
    giving the same values.
    """
    import pickle

    try:
        return cast(_Function, pickle.loads(pickled(function)))
    except Exception:  # the user's objects decide what pickling raises
        return function
