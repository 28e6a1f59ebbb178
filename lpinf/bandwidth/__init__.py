"""Bandwidth selectors, to pass as ``bwselect=``."""

from lpinf.bandwidth.adaptive import Adaptive
from lpinf.bandwidth.classical import (
    CoverageRuleOfThumb,
    IMSEPlugIn,
    IMSERuleOfThumb,
    MSEPlugIn,
    MSERuleOfThumb,
)
from lpinf.bandwidth.coverage_optimal import CoverageLength, CoveragePlugIn, Tradeoff
from lpinf.bandwidth.problem import BandwidthProblem, Selector
from lpinf.bandwidth.settings import Selection

__all__ = [
    "Adaptive",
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
