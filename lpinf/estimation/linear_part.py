"""The linear part of y = mu(x) + gamma'z + effects + error, and its share in the standard errors.

The curve is fitted to y net of this part, so each of its estimates has a second source of error.
All that is here depends on the space that the controls and effects span, and not on their coding.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import scipy

from lpinf._types import Floats, Ints, Mask
from lpinf.bandwidth.settings import Settings
from lpinf.covariance.protocol import summation_for
from lpinf.covariance.summation import Summation
from lpinf.covariance.units import Units
from lpinf.estimation.collinearity import check_identified, functions_of_x, interactions_with_x
from lpinf.estimation.effects import Dummies, Effect
from lpinf.estimation.least_squares import LeastSquares
from lpinf.estimation.nesting import cohesion, factors_among, lone_coefficients
from lpinf.estimation.residuals import MOST_PIECES, WholeSampleFit
from lpinf.estimation.robinson import local_robinson, robinson_bandwidth
from lpinf.estimation.scores import Influence, RowScores, Scores
from lpinf.smoothing.nodes import gauss_nodes, segment_starts
from lpinf.smoothing.sample import Sample

# Effects count as sampled with the clusters if their `cohesion` is above this.
_MOSTLY_NESTED = 0.5
# What moves by more than this with an arbitrary change of the coefficients is not identified.
_UNIDENTIFIED = 1e-6


@dataclass(frozen=True)
class Covariates:
    """Where the linear part is evaluated, with a row for each estimate.

    Attributes
    ----------
    controls : (n_estimates, n_controls)
        Measured from their means.
    levels : (n_estimates, n_effects)
        The level of each absorbed effect, or -1 for its mean.
    """

    controls: Floats
    levels: Ints

    def __getitem__(self, rows: Ints | Mask) -> Covariates:
        return Covariates(self.controls[rows], self.levels[rows])


class LinearPart:
    """Robinson's fit of the controls and the absorbed effects.

    Parameters
    ----------
    columns : (n_rows, n_controls)
        The controls, measured from where the curve is reported.
    optional
        The places of those that are dropped, and not refused, if earlier ones explain them.
    names, x_name
        Those of the controls and of x, for messages.
    corrects_bias
        See `local_robinson`.

    Attributes
    ----------
    gamma : (n_controls,)
    fitted : (n_rows,)
        The linear part at each row.
    net : Sample
        The rows, with y net of it.
    residuals : (n_rows,)
        Of the whole model, adjusted as the covariance estimator asks.
    inflation, correction
        A local fit's residuals are too small by what this part took from them. They are multiplied
        by the first, and each row's value of the second is added.
    """

    def __init__(
        self,
        sample: Sample,
        settings: Settings,
        columns: Floats,
        effects: Sequence[Effect],
        optional: list[int],
        names: Sequence[str],
        x_name: str,
        corrects_bias: bool = True,
    ) -> None:
        self.effects, self._settings, k = effects, settings, columns.shape[1]
        # The optional columns come first, so that no other is made to stand in for one of them.
        required = np.isin(np.arange(k), optional, invert=True)
        order = np.array([*optional, *np.flatnonzero(required)], dtype=np.intp)
        self.regression = regression = LeastSquares(columns, effects, sample.row_weights, order)
        check_identified(sample, regression, required, settings.smoother.p, names, x_name)
        h = robinson_bandwidth(sample, settings, regression)
        self._robinson = local_robinson(sample, settings, regression, h, corrects_bias)
        if not self._robinson.is_identified:
            culprit = f"effects of {regression.dummies.names}" if effects else "controls"
            raise ValueError(
                f"The {culprit} explain a function of {x_name!r}, as when some values of it have "
                "levels to themselves, so they are collinear with the curve. Widen h, or leave "
                "out those rows."
            )
        beta, residuals = self._robinson.fit(sample.y)
        self._beta, self.gamma = self._centred(beta), beta[:k]
        self.fitted: Floats = regression.times(self._beta[:, None])[:, 0]
        net = sample.with_response(sample.y - self.fitted)
        self.net = replace(net, y_origin=net.y_origin + sample.y_origin)
        self._summation = summation_for(self.net, settings.covariance)
        self._find_sampled_effects(~required)
        self._adjust(residuals, h)
        if not settings.smoother.deriv and self._unidentified(self._at_means(1)):
            raise ValueError(
                "A group lacks some cells of an interaction, so its level at the means of all "
                "groups is not identified. Absorb the cells instead, as in absorb='state^year'."
            )

    @cached_property
    def _arbitrary(self) -> Floats:
        """A typical change of the coefficients that changes no row's fitted value."""
        regression = self.regression
        change = np.random.default_rng(0).normal(
            size=(regression.k + len(regression.dummies.totals), 1)
        )
        if not (regression.redundant.any() or len(self.effects) > 1):
            return 0 * change[:, 0]
        change[: regression.k, 0] *= np.sqrt(len(regression.weights)) / regression.size
        change[: regression.k, 0] += np.isinf(regression.size)
        return (change - regression.coefficients(regression.times(change)))[:, 0]

    @cached_property
    def _shares(self) -> list[Floats]:
        """The weights of each effect's mean: the sample's own, if the rows identify no other."""
        dummies = self.regression.dummies
        in_sample = dummies.totals / dummies.weights.sum()
        asked = np.concatenate([effect.shares for effect in dummies.effects])
        change = (asked - in_sample) @ self._arbitrary[self.regression.k :]
        return dummies.split(asked if abs(change) < _UNIDENTIFIED else in_sample)

    def _centred(self, beta: Floats) -> Floats:
        """Return the coefficients, with each effect measured from its mean."""
        k = self.regression.k
        effects = zip(self.regression.dummies.split(beta[k:]), self._shares, strict=True)
        return np.concatenate([beta[:k], *(values - values @ shares for values, shares in effects)])

    def _find_sampled_effects(self, in_interaction: Mask) -> None:
        """Find the effects, absorbed or written as dummies, that mostly lie within the clusters.

        Each gets the scores of its mean. If it is wholly nested, it costs no degrees of freedom.
        """
        sample, regression = self.net, self.regression
        # Each one's number among the absorbed effects, or None; and its scores.
        self.sampled: list[tuple[int | None, Floats]] = []
        self._n_params = int(np.sum(~regression.redundant)) + regression.dummies.rank - 1
        if sample.clusters is None or sample.n_units == 1:
            return
        columns, kept = regression.columns, np.flatnonzero(~regression.redundant)
        coefficients, weights = np.arange(len(self._beta)), sample.row_weights
        runs = factors_among(columns if len(kept) == regression.k else columns[:, kept])
        levels = np.split(coefficients, regression.k + regression.dummies.starts)[1:]
        factors: list[tuple[int | None, Ints, Ints]] = [
            *((None, codes, kept[run]) for run, codes in runs),
            *((k, effect.codes, levels[k]) for k, effect in enumerate(self.effects)),
        ]
        together = [cohesion(codes, sample) for _, codes, _ in factors]
        sampled = [one for one, c in zip(factors, together, strict=True) if c > _MOSTLY_NESTED]
        for (_, codes, _), share in zip(factors, together, strict=True):
            self._n_params = max(self._n_params - int(codes.max()) * (share == 1), 0)
        if not sampled:
            return
        # Beside its own trend, or effects that overlap it, a unit's intercept is a matter of
        # coding. So the first effect takes in the mean of those over each unit's rows.
        overlaps = in_interaction.any() or regression.dummies.redundant
        is_entangled = np.full(len(self._beta), bool(overlaps))
        is_entangled[: regression.k] = in_interaction | self.lone
        is_entangled[np.concatenate([own for _, _, own in sampled])] = False
        for number, codes, own in sampled:
            chosen = np.column_stack(
                [np.isin(coefficients, own), is_entangled * (not self.sampled)]
            )
            at_rows, rest = regression.times(self._beta[:, None] * chosen).T
            at_rows += (np.bincount(codes, weights * rest) / np.bincount(codes, weights))[codes]
            scores = weights * (at_rows - weights @ at_rows / sample.n) / sample.n
            self.sampled.append((number, scores * np.sqrt(1 + 1 / (sample.n_units - 1))))

    def _adjust(self, residuals: Floats, h: float) -> None:
        """Set the `residuals`, the `inflation`, the `correction` and gamma's `dof`."""
        sample, covariance, p = self.net, self._settings.covariance, self._settings.smoother.p
        n, k, curve_dof = sample.n, self._n_params, self._robinson.curve_dof
        count = int(np.clip(round(curve_dof / (p + 1)), 1, MOST_PIECES))
        fit = partial(
            WholeSampleFit,
            sample,
            residuals,
            k + curve_dof,
            self._robinson.leverage,
            lambda: gauss_nodes(sample, segment_starts(sample, h / MOST_PIECES, count), p),
            is_least_squares=curve_dof < p + 1.01,
        )
        self.residuals = fit(self.regression).adjusted(covariance)
        self.inflation, self.correction = 1.0, np.zeros(n)
        if covariance.pseudo_inverse and sample.clusters is not None:
            # A local fit allows for a cluster's leverage in the curve alone.
            self.correction = self.residuals - fit(None).adjusted(covariance)
        elif covariance.counts_parameters:
            self.inflation = ((n - p - 1) / (n - p - 1 - k)) ** 0.5
        self.dof = max(n - k - curve_dof, 1.0) if sample.clusters is None else sample.n_units - 1.0

    def _at_means(self, count: int) -> Covariates:
        return Covariates(
            np.zeros((count, len(self.gamma))), np.full((count, len(self.effects)), -1)
        )

    def _design(self, at: Covariates) -> scipy.sparse.csr_matrix:
        levels = self.regression.dummies.of_levels(at.levels)
        return scipy.sparse.hstack([scipy.sparse.csr_matrix(at.controls), levels], "csr")

    def _unidentified(self, at: Covariates) -> int:
        """Return the number of covariates at which the rows do not identify the linear part."""
        of_means = np.concatenate(self._shares) @ self._arbitrary[self.regression.k :]
        change = self._design(at) @ self._centred(self._arbitrary) + of_means
        return int(np.sum(np.abs(change) > _UNIDENTIFIED))

    def shift(self, at: Covariates) -> Floats:
        """Return the linear part at some covariates, unless the rows do not identify it there."""
        if count := self._unidentified(at):
            raise ValueError(
                "The levels of the effects or of an interaction fall into sets that no rows link, "
                f"so the level of the curve is not identified at {count:,} of the values asked "
                "for. Give a combination that the rows have, or none."
            )
        shift: Floats = self._design(at) @ self._beta
        return shift

    def at_mean_effect(self, at: Covariates) -> Mask:
        """Tell whether each estimate is at the mean of each `sampled` effect."""
        # A prediction that is given the controls is given its dummies too.
        of_dummies = ~at.controls.any(axis=1) & bool(self.effects)
        each = [of_dummies if k is None else at.levels[:, k] < 0 for k, _ in self.sampled]
        return np.array(each, dtype=bool).reshape(len(each), len(at.levels)).T

    def variance_of_means(self, at: Covariates | None) -> Floats:
        """Return what the means of the `sampled` effects add to the variance of a level."""
        included = np.ones((1, len(self.sampled))) if at is None else self.at_mean_effect(at)
        scores = np.array([scores for _, scores in self.sampled])
        totals = (part.total(scores) for part in self._summation.parts)
        squares = [np.sum(included @ (total @ total.T) * included, axis=1) for total in totals]
        return self._summation.variance(np.array(squares))

    def loadings(
        self, weights: scipy.sparse.csr_matrix, is_level: bool, at: Covariates | None = None
    ) -> Floats:
        """Return the derivatives of some estimates of the curve in what this part estimates.

        Parameters
        ----------
        weights : (n_estimates, n_rows)
            The estimates' weights w on y - X beta, so that they fall by w'X as beta rises.
        is_level
            Whether they are levels. If not, it does not matter from where X is measured.
        at
            Where levels are evaluated, if not at the mean of the linear part.

        Returns
        -------
        (n_estimates, n_loadings)
            A column for each coefficient, and then one for the mean of each `sampled` effect.
        """
        regression, on_means = self.regression, np.zeros((weights.shape[0], len(self.sampled)))
        levels = (Units(effect.codes, effect.count) for effect in regression.dummies.effects)
        loadings = -np.hstack(
            [weights @ regression.columns, *(one.total(weights) for one in levels)]
        )
        if not is_level:
            return np.hstack(
                [loadings + np.asarray(weights.sum(axis=1)) * regression.means, on_means]
            )
        if at is not None:
            loadings += self._design(at).toarray()
        blocks = regression.dummies.split(loadings[:, regression.k :])
        for block, shares in zip(blocks, self._shares, strict=True):
            block -= block.sum(axis=1, keepdims=True) * shares
        return np.hstack([loadings, on_means + (1 if at is None else self.at_mean_effect(at))])

    @property
    def n_loadings(self) -> int:
        """The number of columns of `loadings`."""
        return len(self._beta) + len(self.sampled)

    def influence(self) -> Influence:
        """Return the function from `loadings` to the units' total scores through this part.

        Row i has the score w_i e_i x_i' G^+ l in l'beta. Here w_i is its weight, e_i its adjusted
        residual and x_i its row of (I - S) X; for S and G, see `Robinson`.
        """
        n, size = self.net.n, len(self._beta)
        of_means = np.reshape([scores for _, scores in self.sampled], (-1, n))

        @cache
        def design_of(units: Units) -> Callable[[Floats], Floats]:
            layout = self.net.row_weights * self.residuals, units.codes, np.arange(n + 1)
            sums = scipy.sparse.csc_matrix(layout, (units.count, n)).tocsr()
            return self._robinson.summed_design(sums)

        def totals(loadings: Floats, summation: Summation) -> list[Floats]:
            solved, each = self._robinson.solve(loadings[:, :size].T), []
            for units in summation.parts:
                # Except under HAC, the filter and the mixing change nothing.
                sums = self._summation.parts[0].with_own_filter(design_of(units)(solved).T)
                each.append(units.mix(sums))
                if self.sampled:
                    each[-1] += loadings[:, size:] @ units.total(of_means)
            return each

        return totals

    @cached_property
    def lone(self) -> Mask:
        """Whether a control's coefficient rests on a single row or cluster."""
        sample, kept, lone = self.net, ~self.regression.redundant, np.zeros(len(self.gamma), bool)
        if kept.any() and sample.n_units > 1:
            columns = self.regression.columns if kept.all() else self.regression.columns[:, kept]
            nested = [effect for effect in self.effects if cohesion(effect.codes, sample) == 1]
            columns = Dummies(nested, sample.row_weights).within(columns) if nested else columns
            lone[kept] = lone_coefficients(columns, self._summation.dimensions)
        return lone

    @cached_property
    def covariance(self) -> Floats:
        """The covariance matrix of gamma, with NaN for `lone` and redundant coefficients."""
        k, n = len(self.gamma), self.net.n

        def of_rows(index: Ints) -> RowScores:
            loadings = index[:, None] == np.arange(self.n_loadings)
            return scipy.sparse.csr_matrix((len(index), n)), loadings * 1.0

        scores = Scores(
            self._summation, np.ones(k, int), of_rows, self.influence(), self.n_loadings
        )
        return scores.covariance(np.where(self.lone | self.regression.redundant, np.nan, 1.0))

    @cached_property
    def moves_with_x(self) -> tuple[Mask, Mask, Mask]:
        """The controls and the effects that are functions of x, and the controls that interact."""
        columns, kept = self.regression.columns, ~self.regression.redundant
        controls, effects = functions_of_x(self.net, columns, self.effects)
        return controls & kept, effects, interactions_with_x(self.net, columns) & kept & ~controls
