"""Batches of graphs as fixed-size arrays, and algorithms on one graph."""
