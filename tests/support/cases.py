"""Weights whose exact laws the samplers are held against."""

import math

import laws

import jaxgraphs as jg

CHAINS = 40_000
GAPS, ZEROS = {1: 1.0, 3: 0.7, 5: 0.4}, {0: 0.5, 1: 1.0, 2: 0.3, 3: 0.6, 4: 0.2}
WEIGHTS = {
    "uniform": (None, lambda n: 1 / math.factorial(n - 1)),
    "growing": (jg.weights.growing_network(3), laws.growing(3)),
    "condensed": (jg.weights.power_law(2.5, 4.0), lambda n: 1 if n == 1 else n**-2.5 / 4),
    "gaps": (GAPS, laws.tabled(GAPS)),
}
GROWING, growing = WEIGHTS["growing"]
