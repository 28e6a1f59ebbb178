"""Which covariance estimator a call gets."""

from __future__ import annotations

from lpinf import _checks
from lpinf.covariance.cluster import CR1, CR2, CR3, ScaledByClusters
from lpinf.covariance.heteroskedastic import HC0, HC1, HC2, HC3
from lpinf.covariance.neighbour import NN
from lpinf.covariance.protocol import Covariance

_BY_NAME: dict[str, type] = {
    kind.__name__.lower(): kind for kind in (NN, HC0, HC1, HC2, HC3, CR1, CR2, CR3)
}
_WITH_CLUSTERS: dict[type, type] = {NN: CR1, HC0: CR1, HC1: CR1, HC2: CR2, HC3: CR3}
_WITHOUT_CLUSTERS: dict[type, type] = {CR1: HC1, CR2: HC2, CR3: HC3}


def name_of(strategy: object) -> str:
    """Return the name under which a covariance estimator or a selector is shown."""
    return str(getattr(strategy, "name", type(strategy).__name__))


def resolve_covariance(
    vce: str | Covariance | None, nnmatch: int, clustered: bool
) -> tuple[Covariance, str | None]:
    """Return the estimator to use, and the name of the one that it replaces, if any."""
    matches = _checks.integer("nnmatch", nnmatch, 1)
    if vce is None:
        return CR1() if clustered else NN(matches), None
    asked: Covariance
    if isinstance(vce, str):
        kind = _checks.choice("vce", vce, _BY_NAME)
        asked = NN(matches) if kind is NN else kind()
    elif isinstance(vce, Covariance):
        asked = vce() if isinstance(vce, type) else vce
    else:
        raise TypeError(
            f"vce must be one of {', '.join(map(repr, _BY_NAME))}, or an object with the method "
            f"adjusted_residuals(fit); got {_checks.show(vce)}."
        )
    substitute = (_WITH_CLUSTERS if clustered else _WITHOUT_CLUSTERS).get(type(asked))
    return (asked, None) if substitute is None else (substitute(), type(asked).__name__.lower())


def pilot_form(covariance: Covariance) -> Covariance:
    """Return the estimator that selectors use: with clusters, always the CR1 form."""
    inner = _WITHOUT_CLUSTERS.get(type(covariance))
    return covariance if inner is None else ScaledByClusters(inner())
