"""Residuals that are freed of their cluster's leverage."""

from __future__ import annotations

import numpy as np

from lpinf._types import Floats, Mask
from lpinf.covariance.summation import summation_of
from lpinf.smoothing.fit import LocalFit

# Nearer to 1 than this, a leverage cannot be told from 1.
FULL_LEVERAGE = 1 - 1e-10
# Where a cluster's leverage is below this, four terms of a power series are exact to 1e-12.
_SMALL_LEVERAGE = 1e-3


def undo_leverage(
    fit: LocalFit, n_params: int, residuals: Floats, power: float, extrapolate: bool
) -> tuple[Floats, Mask]:
    """Apply (I - H)^(-power) to each cluster's residuals, and tell where I - H is singular.

    With Z the cluster's rows of the weighted orthonormal basis, H = ZZ', and
    f(H) = I + Z g(Z'Z) Z' for g(t) = (f(t) - 1) / t. So only d x d matrices are needed. The
    change is a polynomial in x, which with `extrapolate` also reaches the rows of no weight.

    Parameters
    ----------
    n_params
        d, the number of coefficients in the fit.
    residuals : (n_points, n_atoms)
    power
        1/2 for CR2 (Bell and McCaffrey, 2002), and 1 for the jackknife, CR3.

    Returns
    -------
    adjusted : (n_points, n_atoms)
    is_singular : (n_points,)
        Whether some cluster has a leverage of 1, so that a pseudo-inverse was used.
    """
    clusters = summation_of(fit.windows.sample).parts[0].index(fit.windows)
    basis, mass = fit.basis[:, :n_params], fit.mass
    gram = np.empty((n_params, n_params, len(mass) * clusters.width))
    moments = np.empty(gram.shape[1:])
    for j in range(n_params):
        weighted = mass * basis[:, j]
        moments[j] = clusters.total(weighted * residuals).ravel()
        for k in range(j + 1):
            gram[j, k] = gram[k, j] = clusters.total(weighted * basis[:, k]).ravel()

    term = power * moments
    shift = term.copy()
    for order in range(1, 4):
        term = np.einsum("jkg,kg->jg", gram, term) * (power + order) / (order + 1)
        shift += term
    large = np.flatnonzero(np.einsum("jjg->g", gram) > _SMALL_LEVERAGE)
    leverage, eigenvectors = np.linalg.eigh(gram[..., large].transpose(2, 0, 1))
    singular = leverage >= FULL_LEVERAGE
    regular = np.clip(leverage, 1e-300, FULL_LEVERAGE)
    gain = np.where(singular, -1, np.expm1(-power * np.log1p(-regular)) / regular)
    coordinates = gain * np.einsum("gjk,jg->gk", eigenvectors, moments[:, large])
    shift[:, large] = np.einsum("gjk,gk->jg", eigenvectors, coordinates)
    is_singular = np.zeros(len(mass), dtype=bool)
    is_singular[large[singular.any(axis=1)] // clusters.width] = True

    change = sum(basis[:, j] * shift[j].take(clusters.slots) for j in range(n_params))
    return residuals + change * (extrapolate | (mass > 0)), is_singular
