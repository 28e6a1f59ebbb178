"""A curve at very many points, computed at only as many as its smoothness needs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lpinf._types import Floats

MOST_EXACT_POINTS, _FIRST_STEP = 100_000, 64
_TOLERANCE = 1e-6


def at_many_points(curve: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Return a curve's values at increasing points, to about a millionth of their spread.

    The step between computed points is halved again and again. Where straight lines foretold
    the last step's values, and those of their neighbours, they stand for all finer steps.
    """
    if len(points) <= MOST_EXACT_POINTS:
        return curve(points)
    known = np.union1d(np.arange(0, len(points), _FIRST_STEP), len(points) - 1)
    values, is_rough = np.empty(len(points)), np.ones(len(points), dtype=bool)
    values[known], step = curve(points[known]), _FIRST_STEP
    tolerance = _TOLERANCE * (np.ma.masked_invalid(values[known]).std() or 0)
    while step > 1:
        new = np.arange(step // 2, len(points) - 1, step)
        values[new] = lines = np.interp(points[new], points[known], values[known])
        if is_rough[new].any():
            values[new[is_rough[new]]] = curve(points[new[is_rough[new]]])
        misses = np.convolve(~(np.abs(values[new] - lines) <= tolerance), np.ones(5), "same")
        is_rough = np.repeat(np.append(misses, 1) > 0, step)
        known, step = np.sort(np.append(known, new), kind="stable"), step // 2
    return values
