"""Fixed effects: sets of dummies that are known by each row's level, and never written out."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from lpinf._types import Floats, Ints

# With more levels than this beside the largest effect's, their equations are solved by iteration.
MOST_DENSE_LEVELS = 2000
# Below this, an eigenvalue of the scaled equations is 0: levels that stand in for each other.
_REDUNDANT = 1e-10
# A combination of effects that moves more than this with an arbitrary change is not determined.
_UNLINKED = 1e-6
_TOLERANCE, _MOST_ITERATIONS, _SOLVED_AT_ONCE = 1e-11, 20_000, 32


@dataclass(frozen=True)
class Effect:
    """Each row's level, from 0 on and without gaps. The curve is at their mean under `shares`."""

    name: str
    codes: Ints
    shares: Floats

    @property
    def count(self) -> int:
        """The number of levels."""
        return len(self.shares)


class Dummies:
    """The sparse matrix D of several effects' dummies, and least squares on it.

    The largest effect's block of D'WD is diagonal. Eliminating it leaves equations for the others.
    """

    def __init__(self, effects: Sequence[Effect], weights: Floats) -> None:
        self.effects, self.weights = effects, weights
        self.starts = np.cumsum([0, *(effect.count for effect in effects)])
        self.matrix = self.of_levels(np.column_stack([effect.codes for effect in effects]))
        self.weighted = (self.matrix.T @ scipy.sparse.diags(weights)).tocsr()
        self.totals: Floats = self.matrix.T @ weights
        place = int(np.argmax(np.diff(self.starts)))
        self._largest = slice(self.starts[place], self.starts[place + 1])
        self._others = np.delete(np.arange(self.starts[-1]), self._largest)
        gram = self.weighted[self._others] @ self.matrix
        self._cross = gram[:, self._largest]
        self._inverse = scipy.sparse.diags(1 / self.totals[self._largest])
        self._scale: Floats = self.totals[self._others, None] ** -0.5
        left = gram[:, self._others] - self._cross @ self._inverse @ self._cross.T
        self._left = left.multiply(self._scale).multiply(self._scale.T).tocsr()

    def of_levels(self, levels: Ints) -> scipy.sparse.csr_matrix:
        """Return the dummies of rows that have a level of each effect, or -1 for none."""
        given = levels >= 0
        ends = np.concatenate([[0], np.cumsum(given.sum(axis=1))])
        layout = np.ones(ends[-1]), (levels + self.starts[:-1])[given], ends
        return scipy.sparse.csr_matrix(layout, (len(levels), self.starts[-1]))

    @cached_property
    def _root(self) -> Floats | None:
        """R, where R R' is the pseudo-inverse of the equations that are left, if they are few."""
        if len(self._others) > MOST_DENSE_LEVELS:
            return None
        values, vectors = np.linalg.eigh(self._left.toarray())
        root: Floats = vectors[:, values > _REDUNDANT] / np.sqrt(values[values > _REDUNDANT])
        return root

    @cached_property
    def rank(self) -> int:
        """The number of independent dummies. For three large effects or more, an upper bound."""
        largest = self._largest.stop - self._largest.start
        if self._root is not None:
            return int(largest + self._root.shape[1])
        # Each set of an effect's levels that the largest effect does not link loses one.
        blocks = np.split(np.arange(self.starts[-1]), self.starts[1:-1])
        own = (self._cross[np.isin(self._others, block)] for block in blocks)
        lost = sum(
            scipy.sparse.csgraph.connected_components(links @ links.T)[0]
            for links in own
            if links.shape[0]
        )
        return int(self.starts[-1] - lost)

    @property
    def redundant(self) -> int:
        """The number of dummies that others explain, beyond the constant that all effects share."""
        return int(self.starts[-1] - self.rank - len(self.effects) + 1)

    def _solve_others(self, right: Floats) -> Floats:
        right = right * self._scale
        if self._root is not None:
            found: Floats = self._root @ (self._root.T @ right)
        else:
            pieces = np.array_split(right, -(-right.shape[1] // _SOLVED_AT_ONCE), axis=1)
            found = np.hstack([self._iterate(piece) for piece in pieces])
        return self._scale * found

    def _iterate(self, right: Floats) -> Floats:
        """Solve for several columns as one system, by conjugate gradients."""
        size = np.maximum(np.linalg.norm(right, axis=0), 1e-300)

        def times(vector: Floats) -> Floats:
            # The ridge bounds what rounding adds along redundant levels.
            product: Floats = (self._left @ vector.reshape(right.shape)).ravel() + 1e-13 * vector
            return product

        solver = scipy.sparse.linalg.cg
        # scipy 1.12 renamed the tolerance.
        keyword = "rtol" if "rtol" in inspect.signature(solver).parameters else "tol"
        operator = scipy.sparse.linalg.LinearOperator((right.size,) * 2, times, dtype=float)
        options = {keyword: _TOLERANCE, "atol": 0, "maxiter": _MOST_ITERATIONS}
        found, failed = solver(operator, (right / size).ravel(), **options)
        if failed:
            raise ValueError(
                f"The effects of {self.names} are linked by too few rows to be told apart. Leave "
                "one out, or absorb their combinations as a single effect."
            )
        solution: Floats = found.reshape(right.shape) * size
        return solution

    @property
    def names(self) -> str:
        """The effects' names, for messages."""
        return " and ".join(repr(effect.name) for effect in self.effects)

    def solve(self, right: Floats) -> Floats:
        """Return a solution of D'WD a = b, for each column b."""
        found = np.empty(right.shape)
        found[self._largest] = alone = self._inverse @ right[self._largest]
        if len(self._others):
            others = self._solve_others(right[self._others] - self._cross @ alone)
            found[self._others] = others
            found[self._largest] -= self._inverse @ (self._cross.T @ others)
        return found

    def quadratic(self, right: scipy.sparse.csr_matrix) -> Floats:
        """Return F' (D'WD)^+ F for a sparse F, which stays sparse in the largest effect."""
        largest = right[self._largest]
        if largest.nnz > 0.1 * np.prod(largest.shape):
            largest = largest.toarray()
        alone = self._inverse @ largest
        left = _dense(right[self._others]) - _dense(self._cross @ alone)
        return _dense(largest.T @ alone) + left.T @ self._solve_others(left)

    def within(self, columns: Floats) -> Floats:
        """Return the residuals of some columns on the dummies."""
        left: Floats = columns - self.matrix @ self.solve(self.weighted @ columns)
        return left

    @cached_property
    def _arbitrary(self) -> Floats:
        """A typical change of the effects that changes no row's sum of them."""
        change = np.random.default_rng(0).normal(size=(self.starts[-1], 1))
        return (change - self.solve(self.weighted @ (self.matrix @ change)))[:, 0]

    def split(self, values: Floats) -> list[Floats]:
        """Return each effect's part of the last axis."""
        return np.split(values, self.starts[1:-1], axis=-1)

    @cached_property
    def shares(self) -> list[Floats]:
        """The weights of each effect's mean: the sample's own, if the rows determine no other."""
        own = self.totals / self.weights.sum()
        asked = np.concatenate([effect.shares for effect in self.effects])
        return self.split(asked if abs((asked - own) @ self._arbitrary) < _UNLINKED else own)

    def less_means(self, values: Floats) -> list[Floats]:
        """Return each effect's values less their mean."""
        return [own - own @ mean for own, mean in zip(self.split(values), self.shares, strict=True)]

    def check_linked(self, combinations: scipy.sparse.csr_matrix) -> None:
        """Refuse levels whose joint effect the rows do not determine."""
        unlinked = np.abs(combinations @ np.concatenate(self.less_means(self._arbitrary)))
        if np.any(unlinked > _UNLINKED):
            raise ValueError(
                f"The levels of {self.names} fall into sets that no rows link, so the effect in "
                f"{np.sum(unlinked > _UNLINKED):,} of the new rows is not identified. Give levels "
                "of one set for all the effects, or none."
            )


def _dense(matrix: scipy.sparse.spmatrix) -> Floats:
    return np.asarray(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix)
