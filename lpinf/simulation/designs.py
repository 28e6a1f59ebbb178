"""Data-generating processes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lpinf import _checks
from lpinf._types import Floats


def _uniform_x(generator: np.random.Generator, n: int) -> Floats:
    return generator.uniform(-1, 1, n)


def _normal_y(generator: np.random.Generator, x: Floats, mean: Floats) -> Floats:
    return mean + generator.standard_normal(len(x))


@dataclass(frozen=True)
class Design:
    """A true curve, the points at which to estimate it, and the way samples are drawn.

    On a process pool, the functions must be defined at the top level of a module.

    Parameters
    ----------
    mean : callable
        E[y | x], for an array of x.
    points : sequence of float
    draw_x : callable
        ``draw_x(generator, n)``. Uniform on [-1, 1] by default.
    draw_y : callable
        ``draw_y(generator, x, mean)`` returns y, or a dict with ``"y"`` and perhaps ``"cluster"``
        and ``"weights"``. By default, the mean plus a standard normal error.
    derivatives : sequence of callables
        The first, second, ... derivative of `mean`. Those not given are found numerically.
    name : str

    Examples
    --------
    >>> import numpy as np
    >>> import lpinf
    >>> design = lpinf.simulation.Design(np.sin, points=[0.0, 0.5])
    >>> design.truth(deriv=1).round(4).tolist()
    [1.0, 0.8776]
    """

    mean: Callable[[Floats], Floats]
    points: Sequence[float]
    draw_x: Callable[[np.random.Generator, int], Floats] = field(default=_uniform_x, kw_only=True)
    draw_y: Callable[[np.random.Generator, Floats, Floats], Any] = field(
        default=_normal_y, kw_only=True
    )
    derivatives: Sequence[Callable[[Floats], Floats]] = field(default=(), kw_only=True)
    name: str = field(default="design", kw_only=True)

    def __post_init__(self) -> None:
        for name in ("mean", "draw_x", "draw_y"):
            if not callable(getattr(self, name)):
                raise TypeError(
                    f"{name} must be a function; got {_checks.show(getattr(self, name))}."
                )
        points = tuple(
            _checks.real("points", point, "numbers") for point in np.atleast_1d(self.points)
        )
        if not points:
            raise ValueError("points is empty; give at least one.")
        object.__setattr__(self, "points", points)

    def draw(self, generator: np.random.Generator, n: int) -> dict[str, Any]:
        """Return one sample, as a dict with ``"x"`` and ``"y"`` that `lprobust` takes as data."""
        x = np.asarray(self.draw_x(generator, n), dtype=float)
        drawn = self.draw_y(generator, x, self.mean(x))
        columns = dict(drawn) if isinstance(drawn, dict) else {"y": drawn}
        if "y" not in columns or not set(columns) <= {"y", "cluster", "weights"}:
            raise ValueError(
                "draw_y must return y, or a dict with 'y' and perhaps 'cluster' and 'weights'; "
                f"got the keys {list(columns)}."
            )
        return {"x": x, **columns}

    def truth(self, deriv: int = 0) -> Floats:
        """Return the true curve, or a derivative of it, at the points."""
        points, known = np.array(self.points), [self.mean, *self.derivatives]
        order = min(_checks.integer("deriv", deriv, 0), len(known) - 1)
        if order == deriv:
            exact: Floats = np.asarray(known[order](points), dtype=float) + np.zeros(len(points))
            return exact
        step = 1e-3 * np.std(self.draw_x(np.random.default_rng(0), 1000))
        stencil = np.linspace(-1, 1, 9)
        values = np.array([known[order](points + step * offset) + 0 * points for offset in stencil])
        if deriv - order > 2 or not np.isfinite(values).all():
            raise ValueError(
                f"Derivative {deriv} cannot be found numerically here. Give it in derivatives=."
            )
        series = np.polynomial.polynomial.polyfit(stencil, values, 6)
        derivative: Floats = np.polynomial.polynomial.polyder(series, deriv - order, 1 / step)[0]
        return derivative


def _paper_mean(x: Floats) -> Floats:
    mean: Floats = np.sin(3 * np.pi * x / 2) / (1 + 18 * x**2 * (np.sign(x) + 1))
    return mean


def paper_design() -> Design:
    """Return the design of the paper's simulation study.

    x is uniform on [-1, 1], the errors are standard normal, and the curve is
    sin(3 pi x / 2) / (1 + 18 x^2 (sgn x + 1)).

    Examples
    --------
    >>> import lpinf
    >>> lpinf.simulation.paper_design().points
    (-1.0, -0.6, -0.2, 0.2, 0.6, 1.0)
    """
    return Design(_paper_mean, (-1.0, -0.6, -0.2, 0.2, 0.6, 1.0), name="paper")
