"""Ising spins on graphs, and the coarse-graining of graphs by decimation.

Both studies are proposed in section VII of Burda, Correia and Krzywicki (2001).
"""

from jaxgraphs.matter.decimation import Decimation, decimate
from jaxgraphs.matter.scans import Scan, temperature_scan
from jaxgraphs.matter.spins import ising

__all__ = ["Decimation", "Scan", "decimate", "ising", "temperature_scan"]
