"""Equivalent kernels, and the ratio of bandwidths that makes intervals shortest."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from lpinf import _checks
from lpinf._types import Floats
from lpinf.smoothing.centering import CENTERINGS
from lpinf.smoothing.kernels import UNIFORM, Kernel, is_like, quadrature, resolve_kernel


def integration_rule(kernel: Kernel, boundary: bool) -> tuple[Floats, Floats]:
    """Return nodes and weights for integrals over one side of the point, or both."""
    u, weights = quadrature(kernel)
    return (u, weights) if boundary else (np.concatenate([-u, u]), np.tile(weights, 2))


def coefficient_kernel(
    kernel: Kernel, degree: int, power: int, boundary: bool, u: Floats
) -> Floats:
    """Return, at u, the limiting weights of the coefficient on u^power in a fit of this degree.

    They are e_power' G^-1 r(u) K(u), for r(u) = (1, u, ..., u^degree)' and G the integral of
    K r r'. At a `boundary`, the data and the integral lie at u >= 0.
    """
    nodes, weights = integration_rule(kernel, boundary)
    design = np.vander(nodes, degree + 1, increasing=True)
    root = np.linalg.qr(design * np.sqrt(weights * kernel(nodes))[:, None])[1]
    coefficients = np.linalg.solve(root, np.linalg.solve(root.T, np.eye(degree + 1)[power]))
    values: Floats = kernel(u) * np.polynomial.polynomial.polyval(u, coefficients)
    return values * (u >= 0) if boundary else values


def kernel_constants(
    kernel: Kernel, degree: int, power: int, boundary: bool
) -> tuple[float, float]:
    """Return a coefficient's constants of bias and of variance.

    They are the integrals of u^(degree + 1) k(u) and of k(u)^2, for k the `coefficient_kernel`.
    """
    u, weights = integration_rule(kernel, boundary)
    values = coefficient_kernel(kernel, degree, power, boundary, u)
    return float(weights @ (values * u ** (degree + 1))), float(weights @ values**2)


def equivalent_kernel(
    u: ArrayLike,
    kernel: str | Kernel = "epa",
    p: int = 1,
    deriv: int = 0,
    rho: float = 1.0,
    boundary: bool = False,
    *,
    centering: str = "rbc",
) -> Floats:
    """Return the large-sample weight that the estimator gives to a row at u = (x - c) / h.

    Under RBC it is the K_rbc(u; K, rho, deriv) of the paper's section 4.2.

    Parameters
    ----------
    u : array_like
    kernel : str or Kernel
    p, deriv : int
    rho : float
        h / b.
    boundary : bool
        If True, the data lie at u >= 0 alone.
    centering : {"rbc", "us"}

    Examples
    --------
    >>> import lpinf
    >>> lpinf.theory.equivalent_kernel([0, 0.5], "epa", centering="us").round(4).tolist()
    [0.75, 0.5625]
    """
    resolved, (p, deriv) = resolve_kernel(kernel), _checks.degrees(p, deriv)
    boundary, at = _checks.flag("boundary", boundary), np.asarray(u, dtype=float)
    if _checks.real("rho", rho) <= 0:
        raise ValueError(f"rho must be positive; got {rho}.")
    values = coefficient_kernel(resolved, p, deriv, boundary, at)
    if _checks.choice("centering", centering, CENTERINGS) == "rbc":
        bias_constant, _ = kernel_constants(resolved, p, deriv, boundary)
        pilot = coefficient_kernel(resolved, p + 1, p + 1, boundary, rho * at)
        values = values - rho ** (p + 2) * bias_constant * pilot
    return math.factorial(deriv) * values


def optimal_rho(kernel: str | Kernel, p: int, deriv: int, boundary: bool = False) -> float:
    """Return rho*, the ratio h / b whose equivalent kernel is nearest that of least variance.

    Notes
    -----
    The target is the uniform kernel's fit of degree p + 1, and the distance is in L2 over
    [-1, 1], or [0, 1] at a boundary. In the interior with even p - deriv the correction vanishes
    in the limit, whatever rho is, and 1 is returned. So it is for a kernel that reaches beyond
    [-1, 1], such as the Gaussian, to which the criterion does not apply.

    Examples
    --------
    >>> import lpinf
    >>> round(lpinf.theory.optimal_rho("epa", 1, 0), 3)
    0.865
    """
    p, deriv = _checks.degrees(p, deriv)
    return _optimal_rho(resolve_kernel(kernel), p, deriv, _checks.flag("boundary", boundary))


@lru_cache(maxsize=256)
def _optimal_rho(kernel: Kernel, p: int, deriv: int, boundary: bool) -> float:
    if is_like(kernel, UNIFORM) or kernel.support != 1 or not (boundary or (p - deriv) % 2):
        return 1.0
    u, weights = integration_rule(kernel, boundary)
    target = equivalent_kernel(u, UNIFORM, p + 1, deriv, 1.0, boundary, centering="us")

    def distance(rho: float) -> float:
        return float(
            weights @ (equivalent_kernel(u, kernel, p, deriv, rho, boundary) - target) ** 2
        )

    # The distance has several local minima for large p: bracket the best before refining it.
    grid = np.linspace(0.3, 1.2, 46)
    best = grid[np.argmin([distance(rho) for rho in grid])]
    minimum = scipy.optimize.minimize_scalar(
        distance, bounds=(best - 0.02, best + 0.02), method="bounded", options={"xatol": 1e-9}
    )
    return float(minimum.x)
