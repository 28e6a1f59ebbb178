"""The confidence set of a fuzzy design, as users hold it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpinf.report.formatting import format_numbers


@dataclass(frozen=True, repr=False)
class AndersonRubinSet:
    """The effects that a fuzzy design does not reject, however weak its first stage.

    ``effect in the_set`` tells whether it holds one.

    Attributes
    ----------
    intervals : list of (low, high)
        One interval; two rays, ``[(-inf, a), (b, inf)]``; or the whole line, ``[(-inf, inf)]``.
        The limits are NaN if there is no standard error.
    alpha : float
        One minus the confidence level.

    Examples
    --------
    >>> import numpy as np
    >>> import lpinf
    >>> x, u, e = np.random.default_rng(0).uniform(-1, 1, (3, 5000))
    >>> t = u < np.where(x >= 0, 0.5, -0.5)
    >>> res = lpinf.rdrobust("y ~ x", {"x": x, "y": x + 2 * t + u + e}, fuzzy=t)
    >>> 0 in res.anderson_rubin()
    False
    """

    intervals: list[tuple[float, float]]
    alpha: float

    def __contains__(self, effect: float) -> bool:
        return any(low <= effect <= high for low, high in self.intervals)

    def __repr__(self) -> str:
        ends = format_numbers(np.ravel(self.intervals))
        parts = (f"[{low}, {high}]" for low, high in zip(ends[::2], ends[1::2], strict=True))
        text = " and ".join(parts).replace("[-inf", "(-inf").replace("inf]", "inf)")
        return f"{100 * (1 - self.alpha):g}% Anderson-Rubin set: {text}"
