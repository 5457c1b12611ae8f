"""Probabilities of atypical graphs, far beyond the reach of direct sampling."""

from jaxgraphs.rare.queries import Probability, distribution, probability

__all__ = ["Probability", "distribution", "probability"]
