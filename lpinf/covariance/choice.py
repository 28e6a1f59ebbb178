"""Which covariance estimator a call gets."""

from __future__ import annotations

from dataclasses import dataclass

from lpinf import _checks
from lpinf._types import Floats
from lpinf.covariance.estimators import CR1, CR2, CR3, HAC, HC0, HC1, HC2, HC3, NN
from lpinf.covariance.protocol import BaseCovariance, Covariance, WindowFit


def name_of(strategy: object) -> str:
    """Return the name under which a covariance estimator or a selector is shown."""
    return str(getattr(strategy, "name", type(strategy).__name__))


@dataclass(frozen=True)
class _OneMethod(BaseCovariance):
    """A user's class that has `adjusted_residuals` alone, with the defaults for the rest."""

    wrapped: Covariance
    name: str

    def adjusted_residuals(self, fit: WindowFit) -> Floats:
        return self.wrapped.adjusted_residuals(fit)


def resolve_covariance(
    vce: str | Covariance | None, nnmatch: int, clustered: bool
) -> BaseCovariance:
    """Return the estimator that a name or an object stands for."""
    neighbours = NN(_checks.integer("nnmatch", nnmatch, 1))
    if vce is None:
        return neighbours.counterpart(clustered)
    built_in = (neighbours, HC0(), HC1(), HC2(), HC3(), CR1(), CR2(), CR3(), HAC())
    by_name = {type(one).__name__.lower(): one for one in built_in}
    given = _checks.strategy("vce", vce, by_name, Covariance, "adjusted_residuals(fit)")
    return given if isinstance(given, BaseCovariance) else _OneMethod(given, name_of(given))
