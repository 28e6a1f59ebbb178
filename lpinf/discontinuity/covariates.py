"""The outcome and the treatment, net of covariates and fixed effects.

The coefficients come from a kernel-weighted regression near the cutoff, and are then treated as
known: Calonico, Cattaneo, Farrell and Titiunik (2019).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf._types import Floats, Mask
from lpinf.discontinuity.sides import CutSample
from lpinf.estimation.effects import Effect
from lpinf.estimation.least_squares import LeastSquares
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.kernels import Kernel
from lpinf.smoothing.spans import find_span

# What is below this share of a column's range is rounding.
NO_VARIATION = 1e-9


@dataclass(frozen=True)
class Adjustment:
    """What the covariates' regression in the windows at h found.

    Attributes
    ----------
    net : (n_rows, n_responses)
        Each response less z'gamma and the effects, at the covariates' means.
    coefficients : (n_covariates, n_responses)
    dropped : (n_covariates,)
        Whether the polynomials, the effects and the earlier covariates explain a covariate.
    inflation
        About the factor by which the standard errors are too small, since they take gamma as known.
    confounders : (n_covariates,) or None
        None if the jump is identified. Otherwise the covariates that stand in for it, of which
        there are none if the effects do.
    explains_outcome
        Whether the outcome varies in the windows, but its net does not.
    """

    net: Floats
    coefficients: Floats
    dropped: Mask
    inflation: float
    confounders: Mask | None
    explains_outcome: bool


@dataclass(frozen=True)
class Variables:
    """All that a design has for each row of its sample, whose y is the outcome.

    Attributes
    ----------
    treatment : (n_rows,) or None
        None in a sharp design.
    covariates : (n_rows, n_covariates)
        Measured from their `means`.
    """

    sample: CutSample
    treatment: Floats | None
    covariates: Floats
    means: Floats
    effects: list[Effect]

    @property
    def has_covariates(self) -> bool:
        """Whether there are covariates or effects."""
        return bool(self.covariates.shape[1] or self.effects)

    @property
    def responses(self) -> Floats:
        """The outcome and any treatment, as columns."""
        y = self.sample.y + self.sample.y_origin
        return y[:, None] if self.treatment is None else np.column_stack([y, self.treatment])

    def _regression(
        self, window: slice, polynomials: Floats, kernel_weights: Floats
    ) -> LeastSquares:
        """Return the regression on the covariates and polynomials, which are judged first."""
        weights, k = kernel_weights * self.sample.row_weights[window], self.covariates.shape[1]
        effects = []
        for effect in self.effects:
            codes = np.unique(effect.codes[window], return_inverse=True)[1]
            effects.append(Effect(effect.name, codes, np.bincount(codes, weights) / weights.sum()))
        columns = np.hstack([self.covariates[window], polynomials])
        return LeastSquares(columns, effects, weights, np.roll(np.arange(columns.shape[1]), -k))

    def _explained(
        self, regression: LeastSquares, responses: Floats, window: slice, rows: slice
    ) -> tuple[Floats, Floats]:
        """Return z'gamma plus the effects in some rows, and gamma, from the rows of a window.

        Effects are measured from their mean, which also serves for levels that the window lacks.
        """
        coefficients = regression.coefficients(responses[window] - responses[window][:1])
        gamma = coefficients[: self.covariates.shape[1]]
        explained, dummies = self.covariates[rows] @ gamma, regression.dummies
        by_effect = dummies.split(coefficients[regression.k :].T)
        for effect, in_window, values in zip(
            self.effects, dummies.effects, by_effect, strict=False
        ):
            levels = np.zeros((effect.count, responses.shape[1]))
            levels[np.unique(effect.codes[window])] = values.T - values @ in_window.shares
            explained += levels[effect.codes[rows]]
        return explained, gamma

    def net_on_each_side(self, responses: Floats, kernel: Kernel, h: Floats, degree: int) -> Floats:
        """Return the responses less z'gamma, with each side's own gamma, as the selectors need.

        Parameters
        ----------
        responses : (n_rows, n_responses)
        h : (2,)
            The bandwidths of the regressions, which include a polynomial of this `degree`.

        Returns
        -------
        (n_rows, n_responses)
            At z = 0, not at the means: rdrobust's fuzzy selector depends on that level.
        """
        if not self.has_covariates:
            return responses
        sample, net = self.sample, responses.copy()
        span = find_span(sample, kernel, sample.points, h)
        for side, rows in enumerate(sample.side_rows):
            window = slice(span.start[side], span.stop[side])
            distance = np.abs(sample.x[window] - sample.cutoff)
            position = 2 * distance / (distance.max() or 1) - 1
            polynomials = np.polynomial.chebyshev.chebvander(position, degree)[:, 1:]
            weights = kernel(np.minimum(distance / h[side], kernel.support))
            regression = self._regression(window, polynomials, weights)
            explained, gamma = self._explained(regression, responses, window, rows)
            net[rows] -= explained + self.means @ gamma
        return net

    def adjust(self, smoother: Smoother, h: Floats) -> Adjustment:
        """Regress the responses on the covariates and a polynomial for each side, within h.

        The weights are K((x - c) / h) / h, with each side's own h, times the user's.
        """
        sample, kernel, k = self.sample, smoother.kernel, self.covariates.shape[1]
        span = find_span(sample, kernel, sample.points, h)
        window, responses = slice(span.start[0], span.stop[1]), self.responses
        distance, widths = sample.x[window] - sample.cutoff, np.repeat(h, span.size)
        weights = kernel(np.minimum(np.abs(distance) / widths, kernel.support)) * h.max() / widths
        powers = np.vander(distance / np.abs(distance).max(), smoother.p + 1, increasing=True)
        changes = powers * np.repeat([0, 1], span.size)[:, None]
        polynomials = np.hstack([changes, powers[:, 1:]])
        regression = self._regression(window, polynomials, weights)
        explained, gamma = self._explained(regression, responses, window, slice(None))
        dropped = regression.redundant[:k]

        # A dropped column is a combination of the others. If the jump's column is among those,
        # the estimate depends on which was dropped.
        jump, redundant = k + smoother.deriv, np.flatnonzero(regression.redundant)
        shares = regression.coefficients(regression.columns[:, redundant])[jump]
        involved = np.zeros(regression.k, dtype=bool)
        involved[redundant] = (
            np.abs(shares) * regression.size[jump] > 1e-4 * regression.size[redundant]
        )
        confounders = involved[:k] if involved.any() or regression.redundant[jump] else None

        # Fitting gamma adds to the variance of the jump's coefficient, and shrinks the residuals.
        alone = LeastSquares(polynomials, (), regression.weights)
        ratio = _inverse_diagonal(regression, jump) / _inverse_diagonal(alone, smoother.deriv)
        n_params = np.sum(~dropped) + regression.dummies.rank - 1
        inflation = np.sqrt(ratio / max(1 - n_params / len(weights), 1 / len(weights)))
        net = responses - explained
        is_explained = np.ptp(net[window, 0]) < NO_VARIATION * np.ptp(responses[window, 0])
        return Adjustment(net, gamma, dropped, float(inflation), confounders, bool(is_explained))


def _inverse_diagonal(regression: LeastSquares, column: int) -> float:
    """Return a column's element on the diagonal of (X'WX)^-1."""
    unit = np.eye(regression.k + regression.dummies.starts[-1], 1, -column)
    return float(regression.solve(unit)[column, 0])
