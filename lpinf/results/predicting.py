"""Results that can be evaluated again, at new values of x."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from lpinf._causes import Cause
from lpinf._types import Floats, Mask
from lpinf.bandwidth.choice import Bandwidths
from lpinf.estimation.estimates import Fit
from lpinf.estimation.plan import BandwidthPlan
from lpinf.report.description import Description
from lpinf.report.notes import flag_notes, warn
from lpinf.results.fitted import FittedResults
from lpinf.results.intervals import Prediction


class PredictingResults(FittedResults):
    """A fit that keeps the way in which its bandwidths were found."""

    def __init__(
        self, estimates: Fit, about: Description, widths: Bandwidths, plan: BandwidthPlan
    ) -> None:
        super().__init__(estimates, about, widths)
        self._plan = plan

    @abstractmethod
    def _values_at(self, points: Floats, deriv: int) -> Floats:
        """Return the estimates at distinct, sorted points."""

    @abstractmethod
    def _estimates_at(self, points: Floats, controls: Floats | None) -> Fit:
        """Return them with their variances, at any points and values of the controls."""

    def _effect_of(self, controls: Floats) -> Floats | float:
        return 0.0

    def _bandwidths_at(self, points: Floats) -> Bandwidths:
        if not self._plan.extends_to_new_points:
            raise ValueError(
                "h or b was given point by point, so there is none for other points. Fit again "
                "with one bandwidth or a selector, or with the new points as eval."
            )
        return self._plan.resolve(self._sample, self._about.settings, points)[0]

    def _read_new(self, new: Any) -> tuple[Floats, Floats | None, Mask, pd.Index[Any]]:
        """Return x and the controls of the complete rows, which rows those are, and all labels."""
        data = self._about.data
        if new is None:
            order = np.argsort(data.positions)
            x, index = data.sample.x[order], data.index[data.positions[order]]
            controls = None if data.controls is None else data.controls[order]
        else:
            x, controls, index = data.read_new(new)
        # Linear controls do not move a derivative.
        controls = None if self._about.settings.smoother.deriv else controls
        complete = ~np.isnan(x if controls is None else x + controls.sum(axis=1))
        x, controls = x[complete], None if controls is None else controls[complete]
        infinite = np.isinf(
            x if controls is None else np.abs(x) + np.abs(controls).sum(axis=1)
        ).sum()
        if infinite:
            raise ValueError(f"new has an infinite (inf) value in {infinite:,} of its rows.")
        return x, controls, complete, index

    def predict(self, new: Any = None) -> pd.Series[float]:
        """Return the estimate at new values of x.

        Parameters
        ----------
        new : DataFrame, mapping or array_like, optional
            A table passes through the formula's transforms. Bare values are in the units of the
            smoothed term, like ``eval``. By default, the rows of the fit. A missing value gives
            NaN. If the table has the controls, their effect is added; if it has none of them, they
            stay at their means.

        Notes
        -----
        A global bandwidth is kept; a local selector selects again at each new point.
        """
        x, controls, complete, index = self._read_new(new)
        values = np.full(len(index), np.nan)
        if len(x):
            points, back = np.unique(x, return_inverse=True)
            values[complete] = self._values_at(points, self._about.settings.smoother.deriv)[back]
        if controls is not None:
            values[complete] += self._effect_of(controls)
        return pd.Series(values, index)

    def get_prediction(self, new: Any = None) -> Prediction:
        """Return the estimate at new values of x, with its standard error; see `predict`."""
        x, controls, complete, index = self._read_new(new)
        value, se, dof = np.full((3, len(index)), np.nan)
        if len(x):
            points, back = (
                np.unique(x, return_inverse=True) if controls is None else (x, np.arange(len(x)))
            )
            found = self._estimates_at(points, controls)
            flags = {cause: where for cause, where in found.flags.items() if where is not None}
            flags.pop(Cause.USER_BANDWIDTH_FLOORED, None)
            warn(flag_notes(dict(flags), points, self._about))
            value[complete] = found.value[self._centering][back]
            se[complete] = np.sqrt(found.variance[self._centering])[back]
            if self.use_t:
                dof[complete] = found.dof(self._centering)[back]
        return Prediction(index, value, se, dof if self.use_t else None, self._alpha(None))
