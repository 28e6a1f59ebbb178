"""The frame that ``coverage_error`` returns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lpinf import _checks
from lpinf.estimation.estimator import PointEstimate
from lpinf.inference.verdicts import diagnose, is_boundary
from lpinf.report.description import Fit


def coverage_table(
    fit: Fit, parts: Sequence[PointEstimate], alpha: float, tau: float
) -> pd.DataFrame:
    """Return a row for each of a fit's estimates, which are made of the local fits `parts`."""
    tau, estimate = _checks.fraction("tau", tau), fit.estimate
    diagnosis = diagnose(estimate, parts, fit.intervals, alpha)
    zeta = np.min([part.error_model.bias_exponent(is_boundary(part)) for part in parts], axis=0)
    error = diagnosis.predicted - (1 - alpha)
    return pd.DataFrame(
        {
            "predicted_coverage": diagnosis.predicted,
            "verdict": diagnosis.verdict,
            "coverage_error": error,
            "studentization": diagnosis.parts.studentization,
            "bias": diagnosis.parts.bias,
            "interaction": diagnosis.parts.interaction,
            "bias_ratio": diagnosis.bias_ratio,
            "n_eff": estimate.studentization().n_eff,
            "dof": estimate.dof(),
            "boundary": np.any([is_boundary(part) for part in parts], axis=0),
            "zeta": zeta,
            "rate": zeta / (zeta + 1),
            "loss": error * (tau - (error < 0)),
            "reason": diagnosis.reason,
            **fit.intervals.columns(),
        }
    )
