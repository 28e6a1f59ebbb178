"""Monte Carlo studies of coverage, for the paper's design or your own."""

from lpinf.simulation.designs import Design, paper_design
from lpinf.simulation.runner import simulate

__all__ = ["Design", "paper_design", "simulate"]
