"""Rows that the linear part fits exactly, such as a unit's only row beside unit effects.

Such a row says nothing of the curve or of the noise. Left in, its y net of the linear part lies on
the first, smoother fit: that flattens the curve and shortens its standard errors.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lpinf._types import Floats, Ints, Mask
from lpinf.estimation.effects import Dummies, Effect
from lpinf.estimation.nesting import SINGULAR
from lpinf.estimation.residuals import orthonormal
from lpinf.smoothing.windows import dot

# So few rows with a dummy to themselves do no harm, and their coefficients may be what is wanted.
_FEW_ROWS, _FEW_SHARE = 5, 0.01


def _fitted_exactly(columns: Floats, levels: Ints | Floats) -> Mask:
    """Tell which rows have a leverage of 1 in some columns and the dummies of some levels."""
    _, codes, counts = np.unique(levels, return_inverse=True, return_counts=True)
    within = Dummies([Effect("", codes, counts / len(codes))], np.ones(len(codes))).within(columns)
    basis = orthonormal(within / np.maximum(np.linalg.norm(columns, axis=0), 1e-300))
    exact: Mask = 1 / counts[codes] + dot(basis, basis) > SINGULAR
    return exact


def singletons(columns: Floats, effects: Sequence[Effect]) -> Mask:
    """Tell which rows are to be dropped, repeatedly, as in Correia (2015).

    Parameters
    ----------
    columns : (n_rows, n_controls)
        The controls. They are judged by leverage, so dummies count in any coding.
    effects
        The absorbed effects.
    """
    kept, few = np.ones(len(columns), dtype=bool), max(_FEW_ROWS, _FEW_SHARE * len(columns))
    levels = [effect.codes for effect in sorted(effects, key=lambda effect: -effect.count)]
    while kept.any():
        count = kept.sum()
        for codes in levels:
            kept &= np.bincount(codes, kept)[codes] > 1
        if kept.sum() == count and columns.shape[1] > few:
            exact = _fitted_exactly(columns[kept], levels[0][kept] if levels else np.zeros(count))
            # If all rows are fitted exactly, there are just too many controls.
            kept[kept] = ~(exact & (few < exact.sum() < count))
        if kept.sum() == count:
            break
    return ~kept
