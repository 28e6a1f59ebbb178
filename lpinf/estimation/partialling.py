"""Robinson's (1988) estimator of y = mu(x) + gamma'z + effects + error, and what it refuses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from lpinf._types import Floats
from lpinf.bandwidth.plugin import imse_dpi
from lpinf.bandwidth.settings import Settings
from lpinf.estimation.absorbing import Absorber
from lpinf.estimation.effects import Dummies
from lpinf.smoothing.centering import Smoother, coefficient_sum
from lpinf.smoothing.fit import LocalFit, whole_sample_fit
from lpinf.smoothing.nodes import NodeSmoother
from lpinf.smoothing.routes import Summand, over_windows
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import bandwidth_floor, widen_to_identify
from lpinf.smoothing.windows import BlockWindows, Named, Windows

# A control with less than this share of its variance left is collinear with what explains it.
_COLLINEAR = 1e-10
# What a solve for the effects leaves of a y that they explain, as a share of its range.
_ONLY_ROUNDING = 1e-11


@dataclass(frozen=True)
class Partialled:
    """The regression of y on the controls, when both are net of the curve and of any effects."""

    h: float
    gamma: Floats
    residuals: Floats
    # gamma's weights on the rows' errors, with a column for each control.
    weights: Floats
    # The rows' leverage, which leaves out an absorber's; and the trace of the curve's smoother.
    leverage: Floats
    curve_dof: float
    absorber: Absorber | None
    # The effects in each control, and in y.
    effects: Floats


def _gram(columns: Floats, weights: Floats) -> Floats:
    scaled = columns * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def _check_rank(gram: Floats, names: Sequence[str], x_name: str, dummies: Dummies | None) -> None:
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
            cause += f", and with the effects of {dummies.names}" if dummies else ""
            raise ValueError(f"The control {name!r} is collinear {cause}. Leave it out.")
        root[k, :k], root[k, k] = known, np.sqrt(left)


def _smoothing_residuals(
    sample: Sample, smoother: Smoother, columns: Floats, h: float, bwcheck: int | None
) -> tuple[Floats, Floats]:
    """Return each column less its local polynomial fit at every row, and the rows' leverage."""
    kernel, p, points = smoother.kernel, smoother.p, sample.values
    widths = np.maximum(h, bandwidth_floor(sample, points, bwcheck))
    widths = widen_to_identify(sample, kernel, points, widths, p)
    weights = sample.row_weights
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


def _rough_net_response(sample: Sample, centred: Floats, dummies: Dummies | None) -> Floats:
    """Return y net of the rest, with mu a step function: enough to choose a bandwidth."""
    n_bins = max(int(sample.n**0.5) // 2, 1)
    cells = np.unique(sample.cell_of(np.arange(n_bins) * sample.n // n_bins))
    steps, net = NodeSmoother.steps(sample, cells), centred
    if dummies:
        # Steps may be confounded with the effects where a smooth curve is not.
        net = centred - dummies.matrix @ Absorber(dummies, steps, _COLLINEAR).effects_in(centred)
    gram = _gram(steps.residuals(net), sample.row_weights)
    gamma = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=_COLLINEAR)[0]
    return net[:, -1] - net[:, :-1] @ gamma


def _check_size(n: int, k: int, p: int, dummies: Dummies | None) -> None:
    if dummies and n <= k + dummies.rank + p + 1:
        raise ValueError(
            f"The effects of {dummies.names} have {dummies.rank:,} independent levels, which "
            f"leaves too few of the {n:,} rows for the curve. Absorb effects with fewer levels."
        )
    if n <= k + p + 2:
        raise ValueError(f"{k} controls and p={p} need more rows than the {n} there are.")


def _check_effects(
    sample: Sample, controls: Floats, names: Sequence[str], x_name: str, dummies: Dummies
) -> None:
    """Refuse an x, a y, or a control of variance 1, that the effects explain."""
    weights = sample.row_weights
    if np.abs(dummies.within(sample.y[:, None])).max() < _ONLY_ROUNDING * np.ptp(sample.y):
        raise ValueError(
            f"The effects of {dummies.names} explain the response, which does not vary within "
            "their levels, so nothing is left for the curve. Absorb fewer effects."
        )
    x = (sample.x - weights @ sample.x / sample.n) / sample.range
    left = weights @ dummies.within(np.column_stack([x / np.sqrt(weights @ x**2), controls])) ** 2
    if left[0] <= _COLLINEAR:
        raise ValueError(
            f"The effects of {dummies.names} explain {x_name!r}, so no curve in it can be told "
            "from them: it is constant within levels, or a sum such as age = year - cohort. "
            "Absorb fewer effects."
        )
    for name in (name for name, rest in zip(names, left[1:], strict=True) if rest <= _COLLINEAR):
        raise ValueError(
            f"The control {name!r} is collinear with the effects of {dummies.names}, which take in "
            "all that is constant within a level. Leave it out."
        )


def _net_of_polynomials(
    sample: Sample, controls: Floats, p: int, dummies: Dummies | None
) -> Floats:
    """Return the controls' cross products, net of a polynomial in x and of any effects."""
    weights, spare = sample.row_weights, sample.n - controls.shape[1]
    spare -= dummies.rank - 1 if dummies else 0
    overall = whole_sample_fit(sample, max(min(6, len(sample.values) // 3, spare // 3), p))
    basis = overall.basis[0] * np.sqrt(overall.kernel_values[0])
    if dummies:
        controls, swept = dummies.within(controls), dummies.within(basis.T)
        values, vectors = np.linalg.eigh(_gram(swept, weights))
        basis = (swept @ (vectors[:, values > _COLLINEAR] / values[values > _COLLINEAR] ** 0.5)).T
    explained: Floats = (basis * weights) @ controls
    return _gram(controls, weights) - explained.T @ explained


def partial_out(
    sample: Sample,
    settings: Settings,
    columns: Floats,
    dummies: Dummies | None,
    names: Sequence[str],
    x_name: str,
) -> Partialled:
    """Regress the smoothing residuals of y on those of the controls and the dummies.

    The bandwidth is the user's median h, or else imse-dpi's.
    """
    (n, k), weights, smoother = columns.shape, sample.row_weights, settings.smoother
    constant = np.flatnonzero(np.ptp(columns, axis=0) == 0)
    if len(constant):
        raise ValueError(
            f"The control {names[constant[0]]!r} is constant in the rows used, so it is collinear "
            "with the curve's level. Leave it out."
        )
    _check_size(n, k, smoother.p, dummies)
    centred = np.column_stack([columns - weights @ columns / n, sample.y])
    scale = np.sqrt(np.einsum("i,ik,ik->k", weights, centred[:, :k], centred[:, :k]))
    centred[:, :k] /= scale
    if dummies:
        _check_effects(sample, centred[:, :k], names, x_name, dummies)
    if k:
        # A local fit leaves a trace of x^2 or x^3 behind, which would pass for a usable control.
        gram = _net_of_polynomials(sample, centred[:, :k], smoother.p, dummies)
        _check_rank(gram, names, x_name, dummies)

    if settings.h is None:
        roughly_net = sample.with_response(_rough_net_response(sample, centred, dummies))
        h = float(imse_dpi(roughly_net, settings, sample.x[:1]).h)
    else:
        h = float(np.median(settings.h))
    if dummies:
        absorber = Absorber(dummies, NodeSmoother.local(sample, smoother, h, settings.bwcheck))
        if not absorber.is_identified:
            raise ValueError(
                f"The effects of {dummies.names} explain a function of {x_name!r}, as when some "
                "values of it have levels to themselves. Widen h, or leave out those rows."
            )
        effects = absorber.effects_in(centred)
        left = absorber.smoother.residuals(centred - dummies.matrix @ effects)
        leverage, curve_dof = np.zeros(n), absorber.smoother.trace
    else:
        absorber, effects = None, np.empty((0, k + 1))
        left, leverage = _smoothing_residuals(sample, smoother, centred, h, settings.bwcheck)
        curve_dof = float(leverage.sum())

    gram = _gram(left, weights)
    _check_rank(gram[:k, :k], names, x_name, dummies)
    inverse = np.linalg.inv(gram[:k, :k])
    gamma, on_errors = inverse @ gram[:k, k], (left[:, :k] @ inverse) * weights[:, None]
    return Partialled(
        h=h,
        gamma=gamma / scale,
        residuals=left[:, k] - left[:, :k] @ gamma,
        leverage=leverage + np.einsum("ik,ik->i", on_errors, left[:, :k]),
        weights=on_errors / scale,
        curve_dof=curve_dof,
        absorber=absorber,
        effects=effects * np.append(scale, 1),
    )
