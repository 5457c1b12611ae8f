"""Ising spins on graphs, and the coarse-graining of graphs by decimation.

`ising` samples the spins at one temperature, and `temperature_scan` measures their thermodynamics
over several. The graphs stay fixed while the spins change, so their disorder is quenched.
`decimate` shrinks graphs by merging nodes with their neighbours.

Both studies are proposed in section VII of Burda, Correia and Krzywicki (2001).
"""

from jaxgraphs.matter.decimation import Decimation, decimate
from jaxgraphs.matter.scans import Scan, temperature_scan
from jaxgraphs.matter.spins import ising

__all__ = ["Decimation", "Scan", "decimate", "ising", "temperature_scan"]
