"""Every constant that was set by simulation, each with its reason.

Other modules read them as ``tuning.NAME`` when they run, so that ``benchmarks/constants.py`` can
show what moving one does. Those of the noise model and of ce-dpi decide released bandwidths.
"""

from __future__ import annotations

from typing import NamedTuple

# The noise model. Widths of its candidate smoothers, as shares of the sample; the last is as good
# as constant. The errors' shape is known less well than their variance, and gets one wide smoother.
VARIANCE_WIDTHS = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 10.0)
SHAPE_WIDTH = 0.08
# Rows' worth of prior belief: that the local variance is the typical one, that the local shape
# is the whole sample's, and that the whole sample's shape is normal.
PRIOR_ROWS_VARIANCE, PRIOR_ROWS_LOCAL, PRIOR_ROWS_NORMAL = 1.0, 60.0, 30.0
# Neighbouring residuals overlap, so their squares tell this many times less than independent ones.
RESIDUAL_OVERLAP = 1.5

# The pilot's prior: its length scales, on a range of 2, and its least amplitude, in noise sd. No
# method adapts to a feature that the data are too few to show, so a modest one is never ruled out.
LONGEST_SCALE, LEAST_AMPLITUDE = 0.28, 0.45
# It has a faint component on a finer scale, since few curves are equally smooth everywhere.
FINE_SHARE, FINE_RATIO = 0.01, 2.6


class Caution(NamedTuple):
    """How ce-dpi weighs the errors of too small and too large a window."""

    # Student's t undoes much of the studentization error, so only this share of it counts.
    studentization: float
    # The pilot flattens a narrow feature, so the bias that it shows is scaled up by this.
    shown_bias: float
    # Coverage errors within this share of alpha count as equal.
    indifference: float


FOR_LEVELS = Caution(0.25, 2.0, 0.004)
# A window with few events has a low estimate and a low standard error at once, which t leaves be.
FOR_PROBABILITIES = Caution(1.0, 2.0, 0.004)
# A derivative's interval lengthens at least three times as fast as h shrinks.
FOR_DERIVATIVES = Caution(0.25, 1.0, 0.018)
# Below about this many degrees of freedom the series understates the harm, much of it length.
FEW_DOF = 13.0

# Verdicts. An interval is `ok` if its predicted coverage is within this of the level.
TOLERANCE = 0.05
# The data show a bias if its posterior mean is this many times its posterior sd. That of a
# derivative is known so poorly that a higher bar would miss most of the large ones.
EVIDENCE_FOR_LEVELS, EVIDENCE_FOR_DERIVATIVES = 1.0, 0.65
