"""The paper's Edgeworth terms exactly as it prints them. Nothing else in lpinf uses these."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from lpinf import _checks
from lpinf._types import Floats
from lpinf.smoothing.centering import CENTERINGS
from lpinf.smoothing.kernels import Kernel, resolve_kernel
from lpinf.theory.equivalent import integration_rule


def printed_edgeworth_terms(
    z: float,
    kernel: str | Kernel = "epa",
    p: int = 1,
    deriv: int = 0,
    boundary: bool = False,
    *,
    centering: str = "rbc",
    density: float = 1.0,
    variance: float = 1.0,
    skewness: float = 0.0,
    kurtosis: float = 0.0,
) -> dict[str, float]:
    """Return omega_1 to omega_6 *as printed* in the paper's appendix, for its readers.

    They are the limits as h goes to 0, with rho = 1.

    Parameters
    ----------
    z : float
        Where the distribution function is evaluated.
    kernel, p, deriv, boundary, centering
        As in `equivalent_kernel`.
    density : float
        The density of x at the point.
    variance, skewness, kurtosis : float
        Of the errors there; `kurtosis` is the excess.

    Warnings
    --------
    The printed omega_1 has 2z^2 - 1 for 2z^2 + 1, and the printed omega_4 depends on the units
    of y. To predict coverage, use `coverage_expansion`.

    Examples
    --------
    >>> import lpinf
    >>> round(lpinf.theory.printed_edgeworth_terms(1.96)["omega3"], 4)
    -0.0573
    """
    resolved, (p, deriv) = resolve_kernel(kernel), _checks.degrees(p, deriv)
    z, v = _checks.real("z", z), _checks.real("variance", variance)
    if min(_checks.real("density", density), v) <= 0:
        raise ValueError(f"density and variance must be positive; got {density} and {variance}.")
    # At rho = 1 the corrected estimator is the fit of degree p + 1.
    degree = p + (_checks.choice("centering", centering, CENTERINGS) == "rbc")
    u, weights = integration_rule(resolved, _checks.flag("boundary", boundary))
    measure, k = density * weights, resolved(u)
    design = np.vander(u, degree + 1, increasing=True)
    inverse = np.linalg.inv(design.T @ (design * (measure * k)[:, None]))
    l0 = math.factorial(deriv) * k * (design @ inverse[deriv])
    hat = design @ inverse @ design.T * k  # hat[i, j] = r(u_i)' G^-1 K(u_j) r(u_j)

    def mean(values: Floats) -> float:
        return float(measure @ values)

    s2, leverage = v * mean(l0**2), np.diag(hat)
    third = skewness * v**1.5 * mean(l0**3)
    quartic, fourth = mean(l0**4), (kurtosis + 3) * v**2
    smoothed = hat @ (measure * l0) * v
    # In the limit l1(i, j) = -l0(j) hat[j, i], and a centring by a mean of order h drops out.
    cross = v * mean(l0**3 * smoothed)
    odd, cubic = z * (z**2 - 1), z * (z**2 - 3)
    omega4 = (
        third**2 / s2**3 * (z**3 / 3 + 7 * z / 4 + s2 * cubic / 4)
        + v * mean(l0**2 * leverage) / s2 * cubic / 2
        + quartic * (fourth - v**2) / s2**2 * cubic / 8
        - v * mean(l0**2 * leverage) / s2 * odd / 2
        - cross / s2**2 * odd
        + v * mean(l0**2 * (hat**2 @ measure)) / s2 * odd / 4
        + mean(l0**2 * smoothed**2) / s2**2 * odd / 2
        - quartic * fourth / s2**2 * cubic / 24
        + quartic * v**2 / s2**2 * odd / 4
        - cross / s2**2 * cubic
        + cross / s2**2 * z
        - quartic * v**2 / s2**2 * z * (z**2 + 1) / 8
    )
    terms = (
        third / s2**1.5 * (2 * z**2 - 1) / 6,
        -1 / math.sqrt(s2),
        -z / 2,
        omega4,
        -z / (2 * s2),
        third / s2**2 * z**3 / 3,
    )
    return {f"omega{i}": NormalDist().pdf(z) * float(term) for i, term in enumerate(terms, 1)}
