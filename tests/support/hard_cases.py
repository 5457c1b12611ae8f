"""What the hard cases share."""

import pytest

import jaxgraphs as jg

TWO_PHASES = jg.Trees(64, link_log_weight=lambda m, n: 5 * (m + n) / 64)


def warned(job, *arguments, **options):
    """The result, and all its warnings as one text."""
    with pytest.warns(jg.SamplingWarning) as caught:
        result = job(*arguments, **options)
    return result, "\n".join(str(warning.message) for warning in caught)
