"""The list of commands, and how a fault becomes a message and an exit status."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Callable

from cyclopts import App, CycloptsError, Parameter, UnusedCliTokensError

from jaxgraphs import __version__
from jaxgraphs.cli import families, networks, predictions, sampling, searches

app = App(
    name="jaxgraphs",
    help="Sample and measure ensembles of scale-free random trees and graphs.",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
)
COMMANDS: list[Callable[..., int | None]] = [
    sampling.sample,
    families.scan,
    predictions.theory,
    predictions.dimensions,
    searches.rare,
    searches.fit,
    networks.analyze,
    families.infer,
    networks.export,
    predictions.reproduce,
    predictions.check,
]
for _order, _command in enumerate(COMMANDS):
    app.command(_command, sort_key=_order)


def _fail(message: object, status: int) -> int:
    print(f"jaxgraphs: {message}", file=sys.stderr)
    return status


def _usage_fault(error: CycloptsError) -> str:
    fault = str(error)
    if isinstance(error, UnusedCliTokensError):
        stray = " ".join(error.unused_tokens or ())
        fault = f"Did not expect {stray!r}. Put the name of its option before each value."
    return f"{fault} See {' '.join(['jaxgraphs', *(error.command_chain or ())])} --help."


def main(arguments: list[str] | None = None) -> int:
    """The exit status is 2 for bad input, 1 for a failure, and 128 + n after signal n."""
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
        with warnings.catch_warnings():
            # Each report lists the warnings of its job.
            warnings.filterwarnings("ignore", module="jaxgraphs", category=UserWarning)
            warnings.filterwarnings("default", "Falling back")
            status = command(*bound.args, **bound.kwargs)
        sys.stdout.flush()
        return status or 0
    except CycloptsError as error:
        return _fail(_usage_fault(error), 2)
    except KeyboardInterrupt as stop:
        return _fail(str(stop) or "Stopped.", 128 + getattr(stop, "number", 2))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("JAXGRAPHS_DEBUG"):
            raise
        if isinstance(error, ValueError):
            return _fail(error, 2)
        if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
            return _fail(
                "Out of memory. Ask for smaller graphs, fewer chains or a smaller --piece.", 1
            )
        if isinstance(error, OSError):
            return _fail(f"{error.strerror or error} {error.filename or ''}".strip(), 1)
        cause = f"{type(error).__name__}: {str(error)[:500]}"
        return _fail(f"{cause}\nSet JAXGRAPHS_DEBUG=1 to see where this arose.", 1)


def run() -> int:
    """`main` in a process of its own, where collecting less often saves time at both ends."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    return main()
