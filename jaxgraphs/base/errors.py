"""The exception for bad input. This module imports nothing, so the command can load it quickly."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and a remedy.

    It is a `ValueError`, so code that catches those catches it too.

    Example:
        >>> import jaxgraphs as jg
        >>> try:
        ...     jg.Trees(-5)
        ... except jg.InputError as error:
        ...     print(error)
        nodes must be at least 2, not -5.
    """


# Failures to read a file that say nothing against the file. A reader must not call it damaged for
# one of these, or a user might delete a sound result.
NOT_DAMAGE = (MemoryError, PermissionError)


def counted(number: int, noun: str) -> str:
    """Return a number with its noun for a message, as in "1 link" or "2 links"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
