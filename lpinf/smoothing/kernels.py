"""Kernel functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from lpinf import _checks
from lpinf._types import Floats

# All that is known of a kernel comes from its values at these shares of its support.
_PROBES = np.arange(64) / 64


@dataclass(frozen=True)
class Kernel:
    """A symmetric kernel of your own, to pass as ``kernel=``.

    Parameters
    ----------
    name : str
        Shown in summaries.
    function : callable
        K(u) for an array of u between 0 and `support`; positive short of `support`.
    pilot_constant : float
        The normal-reference constant C in the selectors' pilot bandwidth, C sd n^(-1/5).
    support : float
        K is 0 beyond this distance.
    degree : int, optional
        If K is a polynomial in ``abs(u)``, its degree. Large samples are then much faster.

    Examples
    --------
    >>> from statsmodels.datasets import engel
    >>> import lpinf
    >>> df = engel.load_pandas().data
    >>> biweight = lpinf.Kernel("biweight", lambda u: 15 / 16 * (1 - u**2) ** 2, 2.78, degree=4)
    >>> res = lpinf.lprobust("foodexp ~ income", df, eval=800, h=300, kernel=biweight)
    >>> res.model.kernel.name
    'biweight'
    """

    name: str
    function: Callable[[Floats], Floats]
    pilot_constant: float = 2.34
    support: float = 1.0
    degree: int | None = None

    def __post_init__(self) -> None:
        for name in ("pilot_constant", "support"):
            if _checks.real(name, getattr(self, name)) <= 0:
                raise ValueError(f"{name} must be positive; got {getattr(self, name)}.")
        if self.degree is not None:
            _checks.integer("degree", self.degree, 0)
        grid = self.support * _PROBES
        values = np.asarray(self.function(grid), dtype=float)
        if values.shape != grid.shape or not np.all(np.isfinite(values) & (values > 0)):
            raise ValueError(
                f"The function of kernel {self.name!r} must return one positive value for each u "
                f"in [0, {self.support:g})."
            )

    def __call__(self, u: Floats) -> Floats:
        """Evaluate the kernel at any u."""
        distance = np.abs(u)
        return self.function(np.minimum(distance, self.support)) * (distance <= self.support)

    @cached_property
    def _includes_edge(self) -> bool:
        at_centre, at_edge = self.function(np.array([0.0, self.support]))
        return bool(at_edge > 1e-12 * at_centre)


def _epanechnikov(u: Floats) -> Floats:
    return 0.75 * (1 - u * u)


def _uniform(u: Floats) -> Floats:
    return np.full_like(u, 0.5)


def _triangular(u: Floats) -> Floats:
    return 1 - u


def _gaussian(u: Floats) -> Floats:
    return np.exp(-0.5 * u * u) / math.sqrt(2 * math.pi)


EPANECHNIKOV = Kernel("epanechnikov", _epanechnikov, 2.34, degree=2)
UNIFORM = Kernel("uniform", _uniform, 1.843, degree=0)
TRIANGULAR = Kernel("triangular", _triangular, 2.576, degree=1)
# The normal density underflows at this distance, so the rows of positive weight end here.
GAUSSIAN = Kernel("gaussian", _gaussian, 1.06, support=38.568)

_BUILT_IN = (EPANECHNIKOV, UNIFORM, TRIANGULAR, GAUSSIAN)
_BY_NAME = {name: kernel for kernel in _BUILT_IN for name in (kernel.name[:3], kernel.name)}


def resolve_kernel(kernel: str | Kernel) -> Kernel:
    """Return the kernel that a name or an object stands for."""
    return kernel if isinstance(kernel, Kernel) else _checks.choice("kernel", kernel, _BY_NAME)


def is_like(kernel: Kernel, other: Kernel) -> bool:
    """Tell whether two kernels are one function, whatever their names."""
    if kernel is other or kernel.support != other.support:
        return kernel is other
    u = kernel.support * _PROBES
    return bool(np.abs(kernel.function(u) - other.function(u)).max() < 1e-12)


@lru_cache(maxsize=64)
def _is_polynomial(values: tuple[float, ...], degree: int, step: int) -> bool:
    design = np.polynomial.chebyshev.chebvander(2 * _PROBES**step - 1, degree // step)
    misfit = design @ np.linalg.lstsq(design, values, rcond=None)[0] - values
    return bool(np.abs(misfit).max() < 1e-12 * max(values))


def is_polynomial(kernel: Kernel, even: bool = False) -> bool:
    """Tell whether K is a polynomial of its stated degree in |u| or, if `even`, in u itself."""
    values = tuple(kernel.function(kernel.support * _PROBES))
    return kernel.degree is not None and _is_polynomial(values, kernel.degree, 2 if even else 1)


def includes_edge(kernel: Kernel) -> bool:
    """Tell whether a row at the very edge of the support has weight."""
    return kernel._includes_edge  # noqa: SLF001


def reach(kernel: Kernel) -> float:
    """Return the distance, in bandwidths, within which rows have weight that counts."""
    return 6.0 if is_like(kernel, GAUSSIAN) else kernel.support


def quadrature(kernel: Kernel) -> tuple[Floats, Floats]:
    """Return 64 Gauss-Legendre nodes and weights, for integrals from 0 to the kernel's end."""
    upper = 14.0 if is_like(kernel, GAUSSIAN) else kernel.support
    return (_NODES + 1) * upper / 2, _WEIGHTS * upper / 2


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
