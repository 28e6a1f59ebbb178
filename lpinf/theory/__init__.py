"""The results of Calonico, Cattaneo and Farrell (2022), as small pure functions."""

from lpinf.theory.edgeworth import CoverageExpansion, coverage_expansion
from lpinf.theory.equivalent import equivalent_kernel, optimal_rho
from lpinf.theory.printed import printed_edgeworth_terms
from lpinf.theory.rates import bias_exponent, minimax_rate

__all__ = [
    "CoverageExpansion",
    "bias_exponent",
    "coverage_expansion",
    "equivalent_kernel",
    "minimax_rate",
    "optimal_rho",
    "printed_edgeworth_terms",
]
