"""The linear part of y = mu(x) + gamma'z + effects + error, and its share in the standard errors.

An *offset* has a row for each point: its controls, measured from their means, and then its level
of each absorbed effect, or -1 for the mean effect.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from lpinf._types import Floats, Ints, Mask
from lpinf.bandwidth.settings import Settings
from lpinf.covariance.leverage import FULL_LEVERAGE
from lpinf.covariance.protocol import summation_for
from lpinf.estimation.absorbing import AbsorbedError
from lpinf.estimation.effects import Dummies, Effect
from lpinf.estimation.jackknife import curve_basis, leverage_free_residuals
from lpinf.estimation.nesting import cohesion, dummy_sets, lone_coefficients
from lpinf.estimation.partialling import Partialled, partial_out
from lpinf.estimation.shared import FewParameters, SharedError
from lpinf.smoothing.sample import Sample

# Effects count as drawn with the clusters if their `cohesion` is above this.
_MOSTLY_NESTED = 0.5
# The leverage of absorbed effects takes time in proportion to the square of the rows.
_MOST_ROWS_FOR_LEVERAGE = 30_000


class Drawn(NamedTuple):
    """Effects drawn with the clusters: a set of dummies, or the absorbed effect at `place`."""

    place: int | None
    at_rows: Floats
    # The degrees of freedom that the clusters account for; 0 unless it is wholly nested.
    nested_dof: int


@dataclass(frozen=True)
class Controls:
    """The controls, measured from where mu is reported, with their coefficients and any effects."""

    columns: Floats
    gamma: Floats
    # The influence on gamma, and then on the mean of each of the `drawn` effects.
    few: FewParameters
    absorbed: AbsorbedError | None
    drawn: list[Drawn]
    # The coefficients that rest on a single row or cluster.
    lone: Mask
    dof: float
    # A local fit's residuals are too small by what the controls took: times this, plus that.
    inflation: float
    correction: Floats
    # The linear part at each row.
    fitted: Floats

    @property
    def error(self) -> SharedError:
        """The error on which the estimates at all points depend."""
        return self.absorbed or self.few

    @cached_property
    def covariance(self) -> Floats:
        """The covariance matrix of gamma, with NaN for the `lone` coefficients."""
        known, matrix = np.flatnonzero(~self.lone), np.full((len(self.gamma),) * 2, np.nan)
        products = self.few.products[:, known[:, None], known]
        matrix[np.ix_(known, known)] = self.few.summation.covariance(products)
        return matrix

    def _levels(self, offset: Floats) -> Ints:
        return offset[:, len(self.gamma) :].astype(np.intp)

    def shift(self, offset: Floats) -> Floats:
        """Return the linear part at some offsets."""
        shift: Floats = offset[:, : len(self.gamma)] @ self.gamma
        return shift if self.absorbed is None else shift + self.absorbed.at(self._levels(offset))

    def _at_own_effect(self, offset: Floats) -> Mask:
        """Tell, for each offset and each of the `drawn` effects, whether it names a level."""
        own = np.ones((len(offset), len(self.drawn)), dtype=bool)
        for column, effect in zip(own.T, self.drawn, strict=True):
            if effect.place is not None:
                column[:] = self._levels(offset)[:, effect.place] >= 0
            elif self.absorbed is not None:
                column[:] = offset[:, : len(self.gamma)].any(axis=1)
        return own

    def names_a_cluster(self, offset: Floats) -> Mask:
        """Tell which offsets include the effect of a single cluster."""
        return np.asarray(self._at_own_effect(offset).any(axis=1))

    def variance_of_means(self, offset: Floats | None) -> Floats:
        """Return what the means of the `drawn` effects add to the variance of a level."""
        k = len(self.gamma)
        at_mean = np.ones((1, len(self.drawn))) if offset is None else ~self._at_own_effect(offset)
        of_parts = np.einsum("pi,kij,pj->kp", at_mean, self.few.products[:, k:, k:], at_mean)
        return self.few.summation.variance(of_parts)

    def loading(
        self, weights: scipy.sparse.csr_matrix, is_level: bool, offset: Floats | None
    ) -> Floats:
        """Return how much estimates with these weights on y fall as `error`'s parameters rise."""
        on_gamma = weights @ self.columns
        on_means = np.full((len(on_gamma), len(self.drawn)), -float(is_level))
        if offset is not None:
            on_gamma -= offset[:, : len(self.gamma)]
            on_means[self._at_own_effect(offset)] = 0
        loading: Floats = np.hstack([on_gamma, on_means])
        if self.absorbed is not None:
            dummies = self.absorbed.absorber.dummies
            on_levels = weights @ dummies.matrix
            if offset is not None:
                on_levels = on_levels - dummies.of_levels(self._levels(offset))
            loading = scipy.sparse.hstack([scipy.sparse.csr_matrix(loading), on_levels], "csr")
        return loading


def _drawn_effects(
    sample: Sample, columns: Floats, gamma: Floats, effects: Sequence[Effect], values: list[Floats]
) -> list[Drawn]:
    """Return the effects, absorbed or written as dummies, that mostly lie within the clusters."""
    if sample.clusters is None:
        return []
    candidates: list[tuple[int | None, Ints, Floats]] = [
        (None, codes, columns[:, own] @ gamma[own]) for own, codes in dummy_sets(columns)
    ]
    candidates += [(k, one.codes, values[k][one.codes]) for k, one in enumerate(effects)]
    found = []
    for place, codes, at_rows in candidates:
        together = cohesion(codes, sample)
        if together > _MOSTLY_NESTED:
            centred = at_rows - sample.row_weights @ at_rows / sample.n
            nested_dof = int(np.count_nonzero(np.bincount(codes))) - 1 if together == 1 else 0
            found.append(Drawn(place, centred, nested_dof))
    return found


def _leverage(fit: Partialled) -> Floats:
    if fit.absorber is None:
        return fit.leverage
    if len(fit.leverage) > _MOST_ROWS_FOR_LEVERAGE:
        raise ValueError(
            f"HC2 and HC3 need each row's leverage in the absorbed effects, which is limited to "
            f"{_MOST_ROWS_FOR_LEVERAGE:,} rows. Use vce='hc1', or cluster=."
        )
    return fit.leverage + fit.absorber.leverage()


def _adjustments(
    sample: Sample, settings: Settings, columns: Floats, fit: Partialled, k: int
) -> tuple[Floats, float, Floats]:
    """Return the adjusted residuals, and the `inflation` and `correction` for k parameters."""
    covariance, p, n, n_units = settings.covariance, settings.smoother.p, sample.n, sample.n_units
    power, residuals = covariance.leverage_power, fit.residuals
    if power and covariance.pseudo_inverse and sample.clusters is not None:
        curve = curve_basis(sample, p, fit.h, fit.curve_dof)
        effects = fit.absorber.dummies.effects if fit.absorber else ()
        whole, alone = leverage_free_residuals(sample, residuals, power, curve, columns, effects)
        # The jackknife has the factor (G - 1) / G.
        factor = np.sqrt(1 - (power == 1) / n_units) if n_units > 1 else np.nan
        return factor * whole, 1.0, factor * (whole - alone)
    if power:
        # A row that has a dummy to itself has no residual, and no say in the other coefficients.
        leverage = _leverage(fit)
        residuals = residuals * np.where(leverage < FULL_LEVERAGE, 1 - leverage, np.inf) ** -power
    elif covariance.counts_parameters:
        residuals = residuals * np.sqrt(n / max(n - k - fit.curve_dof, 1))
    if sample.clusters is not None:
        residuals = residuals * np.sqrt((n - 1) / n) * _cluster_factor(sample)
    inflation = ((n - p - 1) / (n - p - 1 - k)) ** 0.5 if covariance.counts_parameters else 1.0
    return residuals, inflation, np.zeros(n)


def _cluster_factor(sample: Sample) -> float:
    return (sample.n_units / (sample.n_units - 1)) ** 0.5 if sample.n_units > 1 else np.nan


def fit_controls(
    sample: Sample,
    settings: Settings,
    columns: Floats,
    effects: Sequence[Effect],
    names: Sequence[str],
    x_name: str,
) -> tuple[Sample, Controls]:
    """Return the sample with y net of the linear part, and that part."""
    (n, k), weights = columns.shape, sample.row_weights
    dummies = Dummies(effects, weights) if effects else None
    fit = partial_out(sample, settings, columns, dummies, names, x_name)
    fitted = columns @ fit.gamma
    values = []
    if dummies:
        values = dummies.less_means(fit.effects[:, k] - fit.effects[:, :k] @ fit.gamma)
        fitted += dummies.matrix @ np.concatenate(values)
    net = sample.with_response(sample.y - fitted)
    net = replace(net, y_origin=net.y_origin + sample.y_origin)

    drawn = _drawn_effects(sample, columns, fit.gamma, effects, values)
    counted = max(k + (dummies.rank - 1 if dummies else 0) - sum(e.nested_dof for e in drawn), 0)
    residuals, inflation, correction = _adjustments(sample, settings, columns, fit, counted)
    on_means = [weights * effect.at_rows * _cluster_factor(sample) / n for effect in drawn]
    summation = summation_for(net, settings.covariance)
    few = FewParameters(summation, np.vstack([fit.weights.T * residuals, *on_means]))
    absorbed = None
    if fit.absorber:
        in_y, in_controls = np.concatenate(values), fit.effects[:, :k]
        absorbed = AbsorbedError(summation, few, fit.absorber, residuals, in_y, in_controls)

    lone = np.zeros(k, dtype=bool)
    if k and sample.n_units > 1:
        nested = [effects[one.place] for one in drawn if one.place is not None and one.nested_dof]
        swept = Dummies(nested, weights).within(columns) if nested else columns
        lone = lone_coefficients(swept, summation.dimensions)
    dof = max(n - counted - fit.curve_dof, 1.0) if sample.clusters is None else sample.n_units - 1.0
    return net, Controls(
        columns, fit.gamma, few, absorbed, drawn, lone, dof, inflation, correction, fitted
    )
