"""The pilot's priors. Each is a mixture of Gaussian processes on the spline coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lpinf._types import Floats
from lpinf.coverage import tuning


@dataclass(frozen=True)
class Prior:
    """A mixture of Gaussian processes, over correlation functions and a grid of amplitudes.

    Attributes
    ----------
    correlations
        From the coefficients' places, (n_splines,) in even steps from about -1 to 1, it yields each
        component's log weight and its (n_splines, n_splines) correlation.
    least_amplitude
        The smallest prior standard deviation on the grid, in units of the noise.
    is_robust
        Whether the pilot allows for clusters, weights, heaps in x and outliers.
    """

    correlations: Callable[[Floats], Iterator[tuple[float, Floats]]]
    least_amplitude: float
    is_robust: bool


def _cautious(places: Floats) -> Iterator[tuple[float, Floats]]:
    """Yield short squared-exponential correlations, each with a faint finer one added."""
    step, longest = places[1] - places[0], tuning.LONGEST_SCALE
    for scale in np.geomspace(step, longest, round(2 * np.log2(longest / step)) + 1):
        coarse = _squared_exponential((places[:, None] - places) / scale)
        yield np.log(scale) / 2, coarse + tuning.FINE_SHARE * coarse ** (tuning.FINE_RATIO**2)


def _flexible(places: Floats) -> Iterator[tuple[float, Floats]]:
    """Yield correlations of all lengths. Matern's allow for features too fine to resolve."""
    distance = np.abs(places[:, None] - places)
    for scale in tuning.FLEXIBLE_SCALES:
        yield 0.0, _matern_3_2(distance / scale)
        yield 0.0, _squared_exponential(distance / scale)
    for scale in tuning.TILTED_SCALES:
        for tilt in (-tuning.TILT, tuning.TILT):
            yield 0.0, _matern_5_2(distance / scale) * np.exp(tilt * (places[:, None] + places))


def _above_cutoff(places: Floats) -> Iterator[tuple[float, Floats]]:
    """Yield the flexible correlations, but for those that are livelier away from the cutoff."""
    return (one for one in _flexible(places) if one[1][0, 0] >= one[1][-1, -1])


def _below_cutoff(places: Floats) -> Iterator[tuple[float, Floats]]:
    return ((weight, one[::-1, ::-1]) for weight, one in _above_cutoff(places))


def _squared_exponential(r: Floats) -> Floats:
    return np.exp(-0.5 * r**2)


def _matern_3_2(r: Floats) -> Floats:
    return (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)


def _matern_5_2(r: Floats) -> Floats:
    return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)


def choose_prior(cautious: bool, cut_end: int = 0) -> Prior:
    """Return the cautious prior, which always allows for a narrow feature, or a flexible one.

    A sample with a `cut_end`, as `Sample` defines it, has a flexible prior of its own.
    """
    if cautious:
        return Prior(_cautious, tuning.LEAST_AMPLITUDE, is_robust=False)
    if cut_end:
        correlations = _above_cutoff if cut_end < 0 else _below_cutoff
        return Prior(correlations, tuning.FLEXIBLE_AMPLITUDE, is_robust=True)
    return Prior(_flexible, tuning.FLEXIBLE_AMPLITUDE, is_robust=True)


@lru_cache(maxsize=32)
def prior_roots(prior: Prior, size: int, intervals: int) -> tuple[tuple[float, Floats], ...]:
    """Return each component's log weight, and R of shape (size, rank) with correlation R R'."""
    roots = []
    for log_weight, correlation in prior.correlations(
        2 / intervals * (np.arange(size) - (size - 1) / 2)
    ):
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        retained = eigenvalues > 1e-11 * eigenvalues[-1]
        roots.append((log_weight, eigenvectors[:, retained] * np.sqrt(eigenvalues[retained])))
    return tuple(roots)
