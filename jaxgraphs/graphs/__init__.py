"""Batches of graphs as fixed-size arrays, and algorithms on one graph."""

from jaxgraphs.graphs.batch import Graphs

__all__ = ["Graphs"]  # pickles of earlier releases look for it here
