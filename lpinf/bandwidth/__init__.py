"""Bandwidth selectors, to pass as ``bwselect=``."""

from lpinf.bandwidth.coverage_optimal import CoverageLength, CoveragePlugIn, Tradeoff
from lpinf.bandwidth.plugin import CoverageRuleOfThumb, IMSEPlugIn, MSEPlugIn
from lpinf.bandwidth.protocol import BandwidthProblem, Selection, Selector
from lpinf.bandwidth.rule_of_thumb import IMSERuleOfThumb, MSERuleOfThumb

__all__ = [
    "BandwidthProblem",
    "CoverageLength",
    "CoveragePlugIn",
    "CoverageRuleOfThumb",
    "IMSEPlugIn",
    "IMSERuleOfThumb",
    "MSEPlugIn",
    "MSERuleOfThumb",
    "Selection",
    "Selector",
    "Tradeoff",
]
