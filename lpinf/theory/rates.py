"""The rates at which bias and coverage error vanish."""

from __future__ import annotations

import math

from lpinf import _checks
from lpinf.smoothing.centering import CENTERINGS


def bias_exponent(
    p: int, deriv: int, boundary: bool, smoothness: float = math.inf, *, centering: str = "rbc"
) -> float:
    """Return zeta: the bias, relative to the standard error, is of order sqrt(nh) h^zeta.

    Parameters
    ----------
    p, deriv : int
        The degree of the polynomial, and the order of the derivative.
    boundary : bool
        Whether the point is at an end of the support of x.
    smoothness : float
        S + s, for a curve with S derivatives, the last of them Hoelder with exponent s.
    centering : {"rbc", "us"}

    Examples
    --------
    >>> import lpinf
    >>> lpinf.theory.bias_exponent(1, 0, boundary=False)
    4.0
    >>> lpinf.theory.bias_exponent(1, 0, boundary=False, smoothness=2.5)
    2.5
    """
    p, deriv = _checks.degrees(p, deriv)
    if smoothness != math.inf and _checks.real("smoothness", smoothness) <= 0:
        raise ValueError(f"smoothness must be positive; got {smoothness}.")
    degree = p + (_checks.choice("centering", centering, CENTERINGS) == "rbc")
    # In the interior, a symmetric kernel also removes the next power if its parity is wrong.
    by_symmetry = not _checks.flag("boundary", boundary) and (degree - deriv) % 2 == 0
    return float(min(degree + 1 + by_symmetry, smoothness))


def minimax_rate(p: int, deriv: int, boundary: bool, smoothness: float = math.inf) -> float:
    """Return the exponent a in n^(-a), the best worst-case rate of coverage error.

    The RBC interval attains it. The parameters are those of `bias_exponent`.

    Examples
    --------
    >>> import lpinf
    >>> lpinf.theory.minimax_rate(1, 0, boundary=True)
    0.75
    """
    zeta = bias_exponent(p, deriv, boundary, smoothness)
    return zeta / (zeta + 1)
