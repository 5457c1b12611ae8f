"""Samplers that give exact, independent graphs, with no Markov chain."""

from jaxgraphs.samplers.exact.draws import check_exact, draw, draw_chains, has_draws, schedule_of

__all__ = ["check_exact", "draw", "draw_chains", "has_draws", "schedule_of"]
