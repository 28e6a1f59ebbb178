"""Controls and effects that cannot be told from each other, or from the curve."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lpinf._types import Floats, Ints, Mask
from lpinf.estimation.effects import Effect
from lpinf.estimation.least_squares import COLLINEAR, LeastSquares
from lpinf.estimation.nesting import factors_among
from lpinf.estimation.residuals import orthonormal
from lpinf.smoothing.fit import whole_sample_fit
from lpinf.smoothing.sample import Sample

# What a solve for the effects leaves of a y that they explain, as a share of its range.
_ONLY_ROUNDING = 1e-11
# From one x to the next, a function of x makes at most this many moves as large as its range, and
# changes by at most this share of what it would in a random order.
_MOST_MOVES, _MOST_ROUGHNESS = 4.5, 0.1
_ROWS_COMPARED, _MOST_PRODUCTS = 2000, 40


def check_identified(
    sample: Sample,
    regression: LeastSquares,
    required: Mask,
    p: int,
    names: Sequence[str],
    x_name: str,
) -> None:
    """Refuse, by name, a linear part that leaves no curve of degree p to be estimated.

    Parameters
    ----------
    required : (n_controls,)
        The controls that may not be redundant. The columns of an interaction may.
    names, x_name
        Those of the controls and of x, for messages.
    """
    dummies, n, k = regression.dummies, sample.n, int(np.sum(~regression.redundant))
    absorbs = dummies.starts[-1] > 1
    for j in np.flatnonzero(np.isinf(regression.size) & required).tolist():
        raise ValueError(
            f"The control {names[j]!r} is constant in the rows used, so it is collinear with the "
            "curve's level. Leave it out."
        )
    if absorbs and n <= k + dummies.rank + p + 1:
        raise ValueError(
            f"The effects of {dummies.names} have {dummies.rank:,} independent levels, which "
            f"leaves too few of the {n:,} rows for the curve. Absorb effects with fewer levels."
        )
    if n <= k + p + 2:
        raise ValueError(f"{len(names)} controls and p={p} need more rows than the {n} there are.")
    # A local fit leaves a trace of x^2 or x^3 behind, which would pass for a usable control.
    degree = max(min(6, len(sample.values) // 3, (n - k - dummies.rank + 1) // 3), p, 1)
    overall = whole_sample_fit(sample, degree if k else 1)
    polynomials = dummies.within((overall.basis[0, 1:] * np.sqrt(overall.kernel_values[0])).T)
    if absorbs:
        _check_effects(sample, regression, polynomials[:, 0], x_name)
    effects = f", and with the effects of {dummies.names}" * bool(absorbs)
    for j in np.flatnonzero(regression.redundant & required).tolist():
        gamma = regression.coefficients(regression.columns[:, j : j + 1])[: len(names), 0]
        partners = _involved(regression, gamma / regression.size[j], names)
        cause = _listed(partners) + effects
        if not partners:
            cause = f"the effects of {dummies.names}, which take in all that is constant in a level"
        raise ValueError(f"The control {names[j]!r} is collinear with {cause}. Leave it out.")
    if not k:
        return
    root = np.sqrt(sample.row_weights)[:, None]
    polynomials = orthonormal(polynomials * root) / root
    coefficients = regression.coefficients(polynomials)
    unexplained = (polynomials - regression.times(coefficients)) * root
    shares, combinations = np.linalg.eigh(unexplained.T @ unexplained)
    if shares[0] <= COLLINEAR:
        *partners, name = _involved(regression, coefficients @ combinations[:, 0], names)
        cause = f"the curve in {x_name}, which takes in every smooth function of it"
        cause = f"{_listed(partners)} (and the curve in {x_name})" if partners else cause
        raise ValueError(f"The control {name} is collinear with {cause}{effects}. Leave it out.")


def _involved(regression: LeastSquares, coefficients: Floats, names: Sequence[str]) -> list[str]:
    """Name the controls that take part in a combination of length 1."""
    sizes = np.abs(coefficients[: len(names)]) * np.where(regression.redundant, 0, regression.size)
    return [repr(name) for name, size in zip(names, sizes, strict=True) if size > 1e-4]


def _listed(names: list[str]) -> str:
    return ", ".join(names[:5]) + (" and others" if len(names) > 5 else "")


def _check_effects(sample: Sample, regression: LeastSquares, x_within: Floats, x_name: str) -> None:
    """Refuse a y, or an x of length 1, that the effects explain."""
    dummies = regression.dummies
    if np.abs(dummies.within(sample.y[:, None])).max() < _ONLY_ROUNDING * np.ptp(sample.y):
        raise ValueError(
            f"The effects of {dummies.names} explain the response, which does not vary within "
            "their levels, so nothing is left for the curve. Absorb fewer effects."
        )
    if sample.row_weights @ x_within**2 <= COLLINEAR:
        raise ValueError(
            f"The effects of {dummies.names} explain {x_name!r}, so no curve in it can be told "
            "from them: it is constant within levels, or a sum such as age = year - cohort. "
            "Absorb fewer effects."
        )


def _follows_x(values: Floats, starts: Ints) -> bool:
    """Tell whether values in the order of x, whose cells begin at `starts`, are a function of x.

    A step, a hinge or a logarithm hardly changes between neighbours. Noise and seasons change all
    the time, and the dummy of an outlier by as much as it would in any order.
    """
    counts = np.diff(starts, append=len(values))
    means = np.add.reduceat(values, starts) / counts
    moves = np.sum(np.diff(means) ** 2) + 2 * np.sum((values - np.repeat(means, counts)) ** 2)
    most = min(_MOST_MOVES * np.ptp(values) ** 2, _MOST_ROUGHNESS * 2 * len(values) * values.var())
    return bool(moves < most)


def functions_of_x(sample: Sample, columns: Floats, effects: Sequence[Effect]) -> tuple[Mask, Mask]:
    """Tell which controls, and which effects, x alone decides. Only smoothness identifies them."""
    # A few adjacent rows are enough to clear nearly all columns.
    moves = np.sum(np.diff(columns[:_ROWS_COMPARED], axis=0) ** 2, axis=0)
    suspect = moves <= 4 * _MOST_MOVES * np.ptp(columns, axis=0) ** 2
    for j in np.flatnonzero(suspect):
        suspect[j] = _follows_x(columns[:, j], sample.starts[:-1])
    # One unit's dummy may happen to follow x, so a factor is judged as a whole.
    for run, codes in factors_among(columns) if suspect.any() else ():
        suspect[run] = _is_banded(codes)
    return suspect, np.array([_is_banded(effect.codes) for effect in effects], dtype=bool)


def _is_banded(codes: Ints) -> bool:
    """Tell whether each level of a factor, in the order of x, is one run of rows."""
    return bool(1 < codes.max() + 1 == np.count_nonzero(np.diff(codes)) + 1 < len(codes) / 2)


def interactions_with_x(sample: Sample, columns: Floats) -> Mask:
    """Tell which controls have a slope in x of their own, in some rows or in proportion to another.

    Such a control is constant in some rows and a function of x in the rest, as x times a dummy is,
    or it is x times a combination of the other controls.
    """
    rows = np.arange(0, sample.n, sample.n // _ROWS_COMPARED + 1)
    x, columns = sample.x[rows], columns[rows]
    interacts, u = np.zeros(columns.shape[1], dtype=bool), (x[:, None] - x.mean()) / sample.range

    def with_products(some: Floats) -> LeastSquares:
        return LeastSquares(np.hstack([u, some, u * some]), (), np.ones(len(x)))

    is_few = 1 < len(interacts) <= min(_MOST_PRODUCTS, len(x) // 4)
    has_products = is_few and with_products(columns).redundant.any()
    for j, column in enumerate(columns.T):
        values, counts = np.unique(column, return_counts=True)
        if len(values) <= 3:
            continue
        rest = column != values[counts.argmax()]
        starts = np.flatnonzero(np.diff(x[rest], prepend=-np.inf))
        interacts[j] = counts.max() > len(x) / 20 and _follows_x(column[rest], starts)
        if has_products:
            regression = with_products(np.delete(columns, j, axis=1))
            interacts[j] |= regression.residuals(column[:, None]).var() < COLLINEAR * column.var()
    return interacts
