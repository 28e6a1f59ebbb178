"""The error of something estimated from all rows, on which the estimates at all points depend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpinf._types import Floats
from lpinf.covariance.summation import Summation
from lpinf.smoothing.windows import Windows, dot


@dataclass(frozen=True)
class SharedError(ABC):
    """A row's score is its local score s, less a point's *loading* l times its influence f."""

    summation: Summation

    @abstractmethod
    def of_rows(self, loading: Floats) -> Floats:
        """Return l'f, for each point and each row of the sample."""

    @abstractmethod
    def squares(self, windows: Windows, scores: Floats, loading: Floats) -> Floats:
        """Return the sums of squares of s - l'f, with a row for each part of the summation."""


@dataclass(frozen=True)
class FewParameters(SharedError):
    """A vector such as gamma, whose `influence` can be held: a row for each of its elements."""

    influence: Floats

    @cached_property
    def _sums(self) -> tuple[Floats, list[Floats]]:
        """For each part, f'U'Uf and U'Uf."""
        parts = self.summation.parts
        by_row = self.summation.by_row
        totals = [self.influence if by_row else part.total(self.influence) for part in parts]
        spread = [part.spread(total).T for part, total in zip(parts, totals, strict=True)]
        return np.array([one @ one.T for one in totals]), list(map(np.ascontiguousarray, spread))

    @property
    def products(self) -> Floats:
        """For each part of the summation, the inner products of the influences."""
        return self._sums[0]

    def of_rows(self, loading: Floats) -> Floats:
        """Return l'f, for each point and each row of the sample."""
        return loading @ self.influence

    def squares(self, windows: Windows, scores: Floats, loading: Floats) -> Floats:
        """Return |Us|^2 + l' (f'U'Uf) l - 2 l' (U'Uf)'s, which needs the window's rows alone."""
        operator, found = windows.operator(scores), self.summation.squares(windows, scores)
        for row, products, spread in zip(found, *self._sums, strict=True):
            row += dot(loading @ products - 2 * (operator @ spread), loading)
        return np.maximum(found, 0)
