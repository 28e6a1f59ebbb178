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

# The pilot's cautious prior, which ce-dpi uses: its length scales, on a range of 2, and its least
# amplitude, in noise sd. It never rules out a modest feature that the data are too few to show.
LONGEST_SCALE, LEAST_AMPLITUDE = 0.28, 0.45
# It has a faint component on a finer scale, since few curves are equally smooth everywhere.
FINE_SHARE, FINE_RATIO = 0.01, 2.6

# The flexible prior, which all else uses. Most real curves are smooth, so the data may take its
# amplitude down to nearly nothing, and its length scale up to the whole range.
FLEXIBLE_AMPLITUDE = 0.02
FLEXIBLE_SCALES = (0.07, 0.14, 0.28, 0.56, 1.12, 2.24)
# Real curves often do all their bending at one end. Further components let the log amplitude
# change by this much from the middle to each end.
TILT = 1.5
TILTED_SCALES = (0.1, 0.2, 0.4, 0.8, 1.6)
# Beside a cutoff: length scales, on a range of 2 in x itself, each with its tilts towards the
# cutoff and their prior weights. The steep ones never rule out a small bend there, as when a
# treatment sets in slowly. The heavy one stands for small wiggles, which a sample often hides.
CUTOFF_TILTS = {
    0.125: {1.5: 4, 6.0: 1},
    0.25: {3.0: 1},
    0.5: {0.0: 1, 1.5: 1, 3.0: 1},
    1.0: {0.0: 1, 1.5: 1, 3.0: 1},
    2.0: {0.0: 1},
}
# That range is at most this many times the ninth decile of the distances from the cutoff.
CUTOFF_REACH = 3.0
# The prior weight of a component that is rougher where the rows are denser.
CUTOFF_WARPED_WEIGHT = 0.02
# The skewness of a jump in a binary y is at most this, about that of a window with one event.
BINARY_SKEWNESS = 2.0
# The prior probability that the two sides differ in roughness.
UNLIKE_SIDES = 0.01
# A jump's squared bias is never known to be under this share of its variance. That stands for
# features too fine for the pilot, and for h having been chosen from the same errors.
UNSEEN_BIAS = 0.07
# Under heavy tails a few huge residuals would pass for a feature of the curve. Once some residual
# is this many sd, which exponential tails hardly reach, the flexible pilot discounts outliers.
HEAVY_TAIL_SD = 8.0
# An outlier is beyond this many sd. Its square is also over a multiple of the one that has this
# rank in its third of the sample: large residuals that come in numbers are events.
OUTLIER_SD, OUTLIER_MULTIPLE, OUTLIER_RANK = 4.0, 1.5, 6

# adaptive minimises variance + weight x squared bias. A weight above 1 costs the estimate little,
# and lets the standard error itself cover more of the features that the pilot cannot see.
BIAS_WEIGHT_FOR_LEVELS, BIAS_WEIGHT_FOR_DERIVATIVES = 2.0, 1.4
# A study reports one jump, and gains nothing from coverage that is right on average over others.
BIAS_WEIGHT_FOR_JUMPS, BIAS_WEIGHT_FOR_KINKS = 9.0, 30.0
# The pilot flattens the curve, so the square of the bias's posterior mean counts this many times.
MEAN_BIAS_WEIGHT = 4.0
# log h is smoothed over this share of the range, at 1,000 rows. It shrinks as n^(-1/5).
BANDWIDTH_SMOOTHING = 0.12

# The calibrated interval allows for this multiple of the bias's posterior variance: real curves
# have heavier tails than the prior, and the allowance is added in squares.
BIAS_VARIANCE_WEIGHT = 1.6
# A bias that is only just visible has been shrunk most, and its square counts this much extra.
SHRINKAGE_WEIGHT = 4.0
# A sample understates the skewness of heavy-tailed errors, so it is scaled up by this.
SKEWNESS_WEIGHT = 1.3
# The noise model's variance is worth this many degrees of freedom beside the window's own, and
# never more than half, so that the interval stays valid where the model is wrong.
MODEL_DOF = 60.0


class Caution(NamedTuple):
    """How ce-dpi weighs the errors of too small and too large a window."""

    # Student's t undoes much of the studentization error, so only this share of it counts.
    studentization: float
    # The pilot flattens a narrow feature, so the bias's posterior mean is scaled up by this.
    mean_bias: float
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
# The data show a bias if its posterior mean is this many times its posterior sd.
EVIDENCE = 1.0
# Samples understate their skewness just when it makes an interval miss, so the expansion sees too
# little of the harm. An estimate this skewed is `uncertain`; the calibrated interval bears more.
PLAIN_SKEWNESS, CALIBRATED_SKEWNESS = 0.25, 0.7
# A gap is this share of the range of x, or wider than the window's reach, and is this many times
# the median distance between values of x.
GAP_SHARE, GAP_SPACINGS = 1 / 3, 10.0
# A heap has this share of the rows, and this many times those of the values around it.
HEAP_SHARE, HEAP_RATIO = 1 / 12, 8.0
# A jump is named at these odds, from even odds of one anywhere, with this many rows on each side.
JUMP_ODDS, JUMP_ROWS = 20.0, 12
# The share of the bias's posterior variance that counts. The prior has heavy tails, so in most
# samples the bias is smaller than its root mean square.
BIAS_VARIANCE_IN_VERDICTS = 0.6
# Skewed errors mislead through too small a standard error: not one this many times the model's.
AMPLE = 1.25

# In a test of shape, the stretches of one length share a part of the level that grows as this power
# of the length: most departures are broad.
SHAPE_LENGTH_POWER = 0.5
# For independent rows, a stretch's variance is at least this share of the noise model's. That keeps
# the size under rare events and skewed errors; a higher floor costs power.
SHAPE_FLOOR = 0.8

# The average slope's bandwidth minimises variance + this x squared bias. With less, a sample that
# happens not to show a steep end of the curve gets a wide window, and misses.
BIAS_WEIGHT_FOR_AVERAGES = 16.0

# The linear part's smoother goes from degree p to p + 1 between these shares, which the part
# explains of what degree p misses of a curve. At the first, the bias that passes through is about a
# quarter of the corrected estimate's own.
LEAKAGE = (0.05, 0.15)
