"""Ising spins on graphs, and decimation: studies that section VII of the paper proposes."""

from jaxgraphs.matter.decimation import Decimation, decimate
from jaxgraphs.matter.scans import Scan, temperature_scan
from jaxgraphs.matter.spins import ising

__all__ = ["Decimation", "Scan", "decimate", "ising", "temperature_scan"]
