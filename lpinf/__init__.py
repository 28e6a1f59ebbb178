"""Local polynomial regression with confidence intervals that cover.

The public interface is the names listed here and in the ``__all__`` of `lpinf.bandwidth`,
`lpinf.covariance`, `lpinf.simulation` and `lpinf.theory`. Everything else may change.
"""

from lpinf import bandwidth, covariance, simulation, theory
from lpinf.density.results import DensityResults
from lpinf.discontinuity.balance import BalanceTest
from lpinf.discontinuity.confidence_set import AndersonRubinSet
from lpinf.discontinuity.jump_groups import DiscontinuityDifference, GroupedDiscontinuities
from lpinf.discontinuity.jump_report import DiscontinuityBandwidths
from lpinf.discontinuity.jump_results import DiscontinuityResults
from lpinf.discontinuity.manipulation import ManipulationTest
from lpinf.discontinuity.rd_frontend import rdbwselect, rdrobust
from lpinf.discontinuity.sensitivity import SensitivityResults
from lpinf.frontend import kdbwselect, kdrobust, lpbwselect, lprobust
from lpinf.inference.joint import JointTest
from lpinf.models.local_poly import LocalPolyRBC, LocalPolyUS
from lpinf.report.notes import (
    ArgumentWarning,
    BandwidthWarning,
    EstimationWarning,
    ExtrapolationWarning,
    LpinfWarning,
    MassPointsWarning,
)
from lpinf.results.bandwidth_report import BandwidthReport
from lpinf.results.group_difference import DifferenceResults
from lpinf.results.groups import GroupedResults
from lpinf.results.labelled import ControlResults, Prediction
from lpinf.results.margins import MarginalEffects
from lpinf.results.regression import LocalPolyResults
from lpinf.results.shape import ShapeTest
from lpinf.results.side_by_side import summary_col
from lpinf.smoothing.kernels import Kernel

__version__ = "0.1.0"

__all__ = [
    "AndersonRubinSet",
    "ArgumentWarning",
    "BalanceTest",
    "BandwidthReport",
    "BandwidthWarning",
    "ControlResults",
    "DensityResults",
    "DifferenceResults",
    "DiscontinuityBandwidths",
    "DiscontinuityDifference",
    "DiscontinuityResults",
    "EstimationWarning",
    "ExtrapolationWarning",
    "GroupedDiscontinuities",
    "GroupedResults",
    "JointTest",
    "Kernel",
    "LocalPolyRBC",
    "LocalPolyResults",
    "LocalPolyUS",
    "LpinfWarning",
    "ManipulationTest",
    "MarginalEffects",
    "MassPointsWarning",
    "Prediction",
    "SensitivityResults",
    "ShapeTest",
    "bandwidth",
    "covariance",
    "kdbwselect",
    "kdrobust",
    "lpbwselect",
    "lprobust",
    "rdbwselect",
    "rdrobust",
    "simulation",
    "summary_col",
    "theory",
]
