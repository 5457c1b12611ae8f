"""Probabilities of atypical graphs, far beyond the reach of direct sampling.

The method is multicanonical sampling in overlapping windows, with a transition-matrix estimator.
`probability` gives one tail, and `distribution` a whole law.
"""

from jaxgraphs.rare.queries import Probability, distribution, probability

__all__ = ["Probability", "distribution", "probability"]
