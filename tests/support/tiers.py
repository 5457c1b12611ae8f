import pytest


def long(*values):
    """A case that is left to `make test-long`."""
    return pytest.param(*values, marks=pytest.mark.long)
