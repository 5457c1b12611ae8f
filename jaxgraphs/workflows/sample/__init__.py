"""Whole runs: starts, tuning, checkpoints, hosts and summaries."""
