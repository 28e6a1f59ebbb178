"""The nearest-neighbour covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf import _checks
from lpinf._types import Floats
from lpinf.covariance.protocol import WindowFit
from lpinf.smoothing.neighbours import sample_residuals, window_residuals
from lpinf.smoothing.windows import Windows


@dataclass(frozen=True)
class NN:
    """Each row's error is estimated from the mean y of its nearest neighbours in the window.

    Parameters
    ----------
    matches : int
        The least number of neighbours. Rows that are equally near are all taken.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> lpinf.lprobust("foodexp ~ income", df, eval=800, vce=lpinf.covariance.NN(5)).vce
    'NN(5)'
    """

    matches: int = 3

    def __post_init__(self) -> None:
        object.__setattr__(self, "matches", _checks.integer("matches", self.matches, 1))

    @property
    def name(self) -> str:
        """The name that summaries show."""
        return f"{type(self).__name__}({self.matches})"

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        """Return sqrt(J / (J + 1)) (y - the mean y of the J neighbours)."""
        return neighbour_residuals(fit._windows, self.matches)


def neighbour_residuals(windows: Windows, matches: int) -> Floats:
    """Return the residuals of a batch's rows: the whole sample's, mended at the windows' ends."""

    def compute() -> Floats:
        sample, span = windows.sample, windows.span
        residuals = sample_residuals(sample, matches).take(windows.rows)
        steps = np.arange(min(matches, residuals.shape[1]))
        last = np.maximum(windows.n_rows - 1, 0)[:, None]
        ends = np.hstack([np.minimum(steps, last), np.maximum(last - steps, 0)])
        owner = np.arange(len(ends))[:, None]
        rows = windows.rows[owner, ends]
        residuals[owner, ends] = window_residuals(
            sample, rows, span.first_cell[:, None], span.stop_cell[:, None], matches
        )
        residuals[span.size < 2] = np.nan
        return residuals

    return windows.keep(("nn", matches), compute)
