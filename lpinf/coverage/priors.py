"""The pilot's priors. Each is a mixture of Gaussian processes on the spline coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lpinf._types import Floats
from lpinf.coverage import tuning
from lpinf.coverage.splines import SplineBasis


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

    def roots(self, basis: SplineBasis) -> Sequence[tuple[float, Floats]]:
        """Return each component's log weight, and an (n_splines, rank) root of its correlation."""
        return prior_roots(self.correlations, basis.size, basis.size - basis.degree)


@dataclass(frozen=True)
class _CutoffPrior(Prior):
    """It has further components, in the distance from a cutoff, where real curves bend most.

    Their places are even in x, from -1 at the `cutoff` to 1 at the distance `reach`. So each is the
    same process on both sides, however long they are and wherever their rows lie.
    """

    cutoff: float
    reach: float

    def roots(self, basis: SplineBasis) -> Sequence[tuple[float, Floats]]:
        offsets = basis.origin - self.cutoff + basis.width * basis.line()[:, 1]
        places = 2 * offsets / np.copysign(self.reach, offsets.sum()) - 1
        distance, roots = np.abs(places[:, None] - places), list(super().roots(basis))
        for scale, tilts in tuning.CUTOFF_TILTS.items():
            root = _root(_squared_exponential(distance / scale))
            # The outermost splines are centred beyond the cutoff, where the tilt has no meaning.
            roots += [
                (np.log(weight), np.exp(-tilt * np.maximum(places, -1.3))[:, None] * root)
                for tilt, weight in tilts.items()
            ]
        return roots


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


def _few_flexible(places: Floats) -> Iterator[tuple[float, Floats]]:
    """Yield some of the flexible correlations, with little weight, for a very skewed x."""
    distance, log_weight = np.abs(places[:, None] - places), np.log(tuning.CUTOFF_WARPED_WEIGHT)
    for scale in tuning.FLEXIBLE_SCALES[1::2]:
        yield log_weight, _matern_5_2(distance / scale)


def _squared_exponential(r: Floats) -> Floats:
    return np.exp(-0.5 * r**2)


def _matern_3_2(r: Floats) -> Floats:
    return (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)


def _matern_5_2(r: Floats) -> Floats:
    return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)


def choose_prior(cautious: bool) -> Prior:
    """Return the cautious prior, which always allows for a narrow feature, or the flexible one."""
    if cautious:
        return Prior(_cautious, tuning.LEAST_AMPLITUDE, is_robust=False)
    return Prior(_flexible, tuning.FLEXIBLE_AMPLITUDE, is_robust=True)


def cutoff_prior(cutoff: float, reach: float) -> Prior:
    """Return the prior for either side of a cutoff, from which the rows reach about this far."""
    return _CutoffPrior(_few_flexible, tuning.FLEXIBLE_AMPLITUDE, True, cutoff, reach)


def _root(correlation: Floats) -> Floats:
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    retained = eigenvalues > 1e-11 * eigenvalues[-1]
    root: Floats = eigenvectors[:, retained] * np.sqrt(eigenvalues[retained])
    return root


@lru_cache(maxsize=32)
def prior_roots(
    correlations: Callable[[Floats], Iterator[tuple[float, Floats]]], size: int, intervals: int
) -> tuple[tuple[float, Floats], ...]:
    """Return `Prior.roots` for correlations that depend on the number of splines alone."""
    places = 2 / intervals * (np.arange(size) - (size - 1) / 2)
    return tuple((log_weight, _root(one)) for log_weight, one in correlations(places))
