"""Register the commands, run one, and turn any exception into a message and an exit status."""

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable

from cyclopts import App, CycloptsError, Parameter, UnusedCliTokensError

from jaxgraphs import __version__
from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.analyze import analyze
from jaxgraphs.cli.check import check
from jaxgraphs.cli.dimensions import dimensions
from jaxgraphs.cli.export import export
from jaxgraphs.cli.fit import fit
from jaxgraphs.cli.infer import infer
from jaxgraphs.cli.rare import rare
from jaxgraphs.cli.reproduce import reproduce
from jaxgraphs.cli.sample import sample
from jaxgraphs.cli.scan import scan
from jaxgraphs.cli.theory import theory

_HELP = """Sample and measure ensembles of scale-free random trees and graphs.

Run "jaxgraphs COMMAND --help" for the options of a command. For example:

    jaxgraphs sample --nodes 256 --weights growing:2.5

Results go to standard output, and progress and warnings to standard error.
Commands that share an option, such as --nodes or --json, read it alike.

The exit status is 0 for success, 2 for bad input and 1 for any other failure.
It is 130 after SIGINT (Ctrl-C), and 143 after SIGTERM.
If a failure is a fault of jaxgraphs, the message says so.
Set the environment variable JAXGRAPHS_DEBUG=1 to see its traceback.
"""
app = App(
    name="jaxgraphs",
    help=_HELP,
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
)
# The help page lists the commands in this order.
COMMANDS: list[Callable[..., int | None]] = [
    sample,
    scan,
    theory,
    dimensions,
    rare,
    fit,
    analyze,
    infer,
    export,
    reproduce,
    check,
]
for _order, _command in enumerate(COMMANDS):
    app.command(_command, sort_key=_order)


def _fail(message: object, status: int) -> int:
    """Print the message on standard error, and return the exit status."""
    print(f"jaxgraphs: {message}", file=sys.stderr)
    return status


def _usage_message(error: CycloptsError) -> str:
    """Return the message for arguments that could not be parsed, which points to the help page."""
    message = str(error)
    if isinstance(error, UnusedCliTokensError):
        stray = " ".join(error.unused_tokens or ())
        message = f"Did not expect {stray!r}. Put the name of its option before each value."
    return f"{message} See {' '.join(['jaxgraphs', *(error.command_chain or ())])} --help."


def main(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status.

    Only an `InputError` or a usage error counts as bad input. Apart from interrupts and failures of
    the system, any other exception is reported as a fault of jaxgraphs. Set JAXGRAPHS_DEBUG=1 to
    have exceptions raised, with their tracebacks.

    Args:
        arguments: the words after "jaxgraphs". By default they are taken from `sys.argv`.

    Returns:
        0 for success, 2 for bad input, 1 for any other failure, and 128 + n after signal n.

    Example:
        >>> main(["sample", "--nodes", "-5"])
        2
    """
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
        with warnings.catch_warnings():
            # Each report lists the warnings of its job, so they need not be printed twice.
            warnings.filterwarnings("ignore", module="jaxgraphs", category=UserWarning)
            # A warning that a kernel falls back to a slower method is still shown at once.
            warnings.filterwarnings("default", "Falling back")
            status = command(*bound.args, **bound.kwargs)
        sys.stdout.flush()
        return status or 0
    except CycloptsError as error:
        return _fail(_usage_message(error), 2)
    except KeyboardInterrupt as stop:
        # A job that a signal stopped gives that signal's number. Plain Ctrl-C is SIGINT.
        return _fail(str(stop) or "Stopped.", 128 + getattr(stop, "number", signal.SIGINT))
    except BrokenPipeError:
        # Python flushes standard output again at exit, which would fail a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # 128 + SIGPIPE
    except Exception as error:
        if os.environ.get("JAXGRAPHS_DEBUG"):
            raise
        if isinstance(error, InputError):
            return _fail(error, 2)
        # XLA has no class for an exhausted device. It puts this status code in the message.
        if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
            return _fail(
                "Out of memory. Ask for smaller graphs or fewer chains. In sample and scan, a "
                "smaller --piece also helps.",
                1,
            )
        if isinstance(error, OSError):
            return _fail(f"{error.strerror or error} {error.filename or ''}".strip(), 1)
        return _fail(
            f"{type(error).__name__}: {str(error)[:500]}\n"
            "This is a fault of jaxgraphs, and not of your input. Please report it, with your "
            "command and the traceback. To get that, run the command again with JAXGRAPHS_DEBUG=1.",
            1,
        )


def run() -> int:
    """Run `main` as the entry point of a process of its own.

    Collecting garbage less often, and not at all at exit, shortens both the imports and the exit.
    """
    # A name that the terminal's encoding lacks is printed as an escape, such as \xeb for ë.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    return main()
