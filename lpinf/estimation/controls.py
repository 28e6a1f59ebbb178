"""The partially linear model y = mu(x) + gamma'z + error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from lpinf._types import Floats
from lpinf.bandwidth.plugin import imse_dpi
from lpinf.bandwidth.settings import Settings
from lpinf.covariance.leverage import FULL_LEVERAGE
from lpinf.covariance.protocol import BaseCovariance, summation_for
from lpinf.estimation.shared import FewParameters
from lpinf.smoothing.centering import Smoother, coefficient_sum
from lpinf.smoothing.fit import LocalFit, whole_sample_fit
from lpinf.smoothing.routes import Summand, over_windows
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import bandwidth_floor, widen_to_identify
from lpinf.smoothing.windows import BlockWindows, Named, Windows

# A control with less than this share of its variance left is collinear with what explains it.
_COLLINEAR = 1e-10


@dataclass(frozen=True)
class Controls:
    """The controls, measured from where mu is reported, and their coefficients."""

    columns: Floats
    gamma: Floats
    error: FewParameters
    dof: float
    # Residuals are too small by the degrees of freedom that gamma used; this makes up for it.
    inflation: float

    @cached_property
    def covariance(self) -> Floats:
        """The covariance matrix of gamma."""
        return self.error.summation.covariance(self.error.products)


def _weights(sample: Sample) -> Floats:
    return np.ones(sample.n) if sample.weights is None else sample.weights


def _gram(columns: Floats, weights: Floats) -> Floats:
    scaled = columns * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def _check_rank(gram: Floats, names: Sequence[str], x_name: str) -> None:
    """Refuse the first control that x and the controls before it explain; all have variance 1."""
    root = np.zeros_like(gram)
    for k, name in enumerate(names):
        known = (
            scipy.linalg.solve_triangular(root[:k, :k], gram[:k, k], lower=True)
            if k
            else root[0, :0]
        )
        left = gram[k, k] - known @ known
        if left <= _COLLINEAR:
            partners = []
            if gram[k, k] > _COLLINEAR:
                loadings = np.abs(scipy.linalg.solve_triangular(root[:k, :k].T, known))
                partners = [
                    repr(names[int(j)]) for j in np.flatnonzero(loadings > 1e-4 * loadings.max())
                ]
            listed = ", ".join(partners[:5]) + (" and others" if len(partners) > 5 else "")
            cause = (
                f"with {listed} (and the curve in {x_name})"
                if partners
                else f"with the curve in {x_name}, which takes in every smooth function of it"
            )
            raise ValueError(f"The control {name!r} is collinear {cause}. Leave it out.")
        root[k, :k], root[k, k] = known, np.sqrt(left)


def _smoothing_residuals(
    sample: Sample, smoother: Smoother, columns: Floats, h: float, bwcheck: int | None
) -> tuple[Floats, Floats]:
    """Return each column less its local polynomial fit at every row, and the rows' leverage."""
    kernel, p, points = smoother.kernel, smoother.p, sample.values
    widths = np.maximum(h, bandwidth_floor(sample, points, bwcheck))
    widths = widen_to_identify(sample, kernel, points, widths, p)
    weights = _weights(sample)
    weighted = columns * weights[:, None]
    with_nodes: list[Floats] = []

    def compute(windows: Windows) -> Named:
        fit = LocalFit(windows, kernel, widths[windows.index], p)
        values = coefficient_sum(fit, p, 0, 1.0).equivalent_kernel
        masses = weighted
        if isinstance(windows, BlockWindows):
            if not with_nodes:
                nodes = windows.tree.compress(weighted).reshape(-1, weighted.shape[1])
                with_nodes.append(np.vstack([weighted, nodes]))
            masses = with_nodes[0]
        leverage = fit.centre_weight(p) * kernel(np.zeros(1))
        return {"fitted": windows.operator(values) @ masses, "leverage": leverage}

    found = over_windows(sample, kernel, points, [widths], compute, Summand(2 * p))
    cells = sample.cell_of(np.arange(sample.n))
    return columns - found["fitted"][cells], found["leverage"][cells] * weights


def _rough_net_response(sample: Sample, centred: Floats) -> Floats:
    """Return y net of the controls, with mu a step function: enough to choose a bandwidth."""
    weights, n_bins = _weights(sample), max(int(sample.n**0.5) // 2, 1)
    starts = sample.starts[np.unique(sample.cell_of(np.arange(n_bins) * sample.n // n_bins))]
    means = (
        np.add.reduceat(centred * weights[:, None], starts)
        / np.add.reduceat(weights, starts)[:, None]
    )
    gram = _gram(centred - np.repeat(means, np.diff(starts, append=sample.n), axis=0), weights)
    gamma = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=_COLLINEAR)[0]
    return sample.y - centred[:, :-1] @ gamma


def fit_controls(
    sample: Sample, settings: Settings, columns: Floats, names: Sequence[str], x_name: str
) -> Controls:
    """Regress the smoothing residuals of y on those of the controls.

    This is Robinson's (1988) estimator, at the user's median h or else at imse-dpi's.
    """
    (n, k), weights = columns.shape, _weights(sample)
    smoother, covariance = settings.smoother, settings.covariance
    constant = np.flatnonzero(np.ptp(columns, axis=0) == 0)
    if len(constant):
        raise ValueError(
            f"The control {names[constant[0]]!r} is constant in the rows used, so it is collinear "
            "with the curve's level. Leave it out."
        )
    if n <= k + smoother.p + 2:
        raise ValueError(f"{k} controls and p={smoother.p} need more rows than the {n} there are.")
    centred = np.column_stack([columns - weights @ columns / n, sample.y])
    scale = np.sqrt(np.einsum("i,ik,ik->k", weights, centred[:, :k], centred[:, :k]))
    centred[:, :k] /= scale

    # A local fit leaves a trace of x^2 or x^3 behind, which would pass for a usable control.
    degree = max(min(6, len(sample.values) // 3, (n - k) // 3), smoother.p)
    overall = whole_sample_fit(sample, degree)
    explained = (overall.basis[0] * np.sqrt(overall.mass[0] * weights)) @ centred[:, :k]
    _check_rank(_gram(centred[:, :k], weights) - explained.T @ explained, names, x_name)

    if settings.h is None:
        roughly_net = sample.with_response(_rough_net_response(sample, centred))
        h = float(imse_dpi(roughly_net, settings, sample.x[:1]).h)
    else:
        h = float(np.median(settings.h))
    left, leverage = _smoothing_residuals(sample, smoother, centred, h, settings.bwcheck)
    gram = _gram(left, weights)
    _check_rank(gram[:k, :k], names, x_name)
    inverse = np.linalg.inv(gram[:k, :k])
    gamma = inverse @ gram[:k, k]
    residuals = left[:, k] - left[:, :k] @ gamma
    influence = (left[:, :k] @ inverse) * weights[:, None]

    dof = max(n - k - float(leverage.sum()), 1.0)
    leverage = leverage + np.einsum("ik,ik->i", influence, left[:, :k])
    spare = n - smoother.p - 1
    inflation = (spare / (spare - k)) ** 0.5 if covariance.counts_parameters else 1.0
    residuals = residuals * _residual_scale(covariance, leverage, n / dof)
    if sample.clusters is not None:
        n_clusters = sample.n_units
        residuals = residuals * np.sqrt(
            (n - 1) / n * (n_clusters / (n_clusters - 1) if n_clusters > 1 else np.nan)
        )
        dof = n_clusters - 1.0
    net = sample.with_response(sample.y - columns @ (gamma / scale))
    error = FewParameters(
        summation_for(net, covariance), (influence * residuals[:, None] / scale).T
    )
    return Controls(columns, gamma / scale, error, dof, inflation)


def _residual_scale(covariance: BaseCovariance, leverage: Floats, ratio: float) -> Floats | float:
    """Return the row-by-row adjustment that is nearest to a covariance estimator's own."""
    if covariance.leverage_power:
        # A row that has a dummy to itself has no residual, and no say in the other coefficients.
        unexplained = np.where(leverage < FULL_LEVERAGE, 1 - leverage, np.inf)
        return unexplained**-covariance.leverage_power
    return float(np.sqrt(ratio)) if covariance.counts_parameters else 1.0
