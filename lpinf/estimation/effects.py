"""Fixed effects: sets of dummies that are known by each row's level, and never written out."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy

from lpinf._progress import progress
from lpinf._types import Floats, Ints

# Up to this many levels beside the largest effect's, their equations are solved by eigenvalues.
MOST_DENSE_LEVELS = 2000
# Effects are weakly linked if conjugate gradients need more steps than this.
MOST_ITERATIONS = 60
# Cholesky's factor is quicker than iteration if levels^3 is under this many times the links.
DENSE_WORK = 100_000
# Below this, an eigenvalue of the scaled equations is 0: levels that stand in for each other.
_REDUNDANT = 1e-10
# The ridge bounds what rounding adds along redundant levels.
_TOLERANCE, _RIDGE, _SOLVED_AT_ONCE = 1e-11, 1e-13, 32
_LEVELS_AT_ONCE = 4096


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
    """The sparse matrix D of several effects' dummies, and the equations D'WD a = b.

    The largest effect's block of D'WD is diagonal. Eliminating it leaves the *reduced* equations,
    for the other effects' levels. These are solved as a dense matrix if they are few beside the
    rows; else by conjugate gradients if the effects are well linked, and by a sparse factorisation
    if not.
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
        # All blocks are scaled to a diagonal of 1.
        self._scale: Floats = self.totals[:, None] ** -0.5
        scale = scipy.sparse.diags(self._scale[:, 0], format="csr")
        gram = scale[self._others] @ self.weighted @ self.matrix @ scale
        self._cross, self._among_others = gram[:, self._largest], gram[:, self._others]
        # Where most levels meet, as units and years do, dense products are several times quicker.
        is_full = 4 * self._cross.nnz > np.prod(self._cross.shape)
        self._links = self._cross.toarray() if is_full else self._cross.tocsc()

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_solve_reduced"}

    def of_levels(self, levels: Ints) -> scipy.sparse.csr_matrix:
        """Return the dummies of rows that have a level of each effect, or -1 for none."""
        given = levels >= 0
        ends = np.concatenate([[0], np.cumsum(given.sum(axis=1))])
        layout = np.ones(ends[-1]), (levels + self.starts[: levels.shape[1]])[given], ends
        return scipy.sparse.csr_matrix(layout, (len(levels), self.starts[-1]))

    def split(self, values: Floats) -> list[Floats]:
        """Return each effect's part of the last axis."""
        return np.split(values, self.starts[1:-1], axis=-1)

    def _reduced(self) -> scipy.sparse.csr_matrix:
        return self._among_others - self._cross @ self._cross.T

    @cached_property
    def _root(self) -> Floats | None:
        """R, where R R' is the pseudo-inverse of the reduced equations, if they are few."""
        if len(self._others) > MOST_DENSE_LEVELS:
            return None
        values, vectors = np.linalg.eigh(self._reduced().toarray())
        root: Floats = vectors[:, values > _REDUNDANT] / np.sqrt(values[values > _REDUNDANT])
        return root

    @cached_property
    def rank(self) -> int:
        """The number of independent dummies. For three large effects or more, an upper bound."""
        if self._root is not None:
            return int(self._cross.shape[1] + self._root.shape[1])
        # Each set of an effect's levels that the largest effect does not link loses one.
        rank, effect_of = self.starts[-1], np.searchsorted(self.starts, self._others, "right")
        for effect in np.unique(effect_of):
            links = self._cross[effect_of == effect]
            graph = scipy.sparse.bmat([[None, links], [links.T, None]])
            rank -= scipy.sparse.csgraph.connected_components(graph)[0]
        return int(rank)

    @property
    def redundant(self) -> int:
        """The number of dummies that others explain, beyond the constant that all effects share."""
        return int(self.starts[-1] - self.rank - len(self.effects) + 1)

    @cached_property
    def _solve_reduced(self) -> Callable[[Floats], Floats]:
        """The quickest way to solve the reduced equations, for several columns."""
        root = self._root
        if root is not None:
            return lambda right: root @ (root.T @ right)
        size = len(self._others)
        trial = self._times(np.random.default_rng(0).normal(size=(size, 1)))
        is_well_linked = self._iterate(trial, MOST_ITERATIONS)[1]
        if is_well_linked and size**3 > DENSE_WORK * self._cross.nnz:
            return lambda right: self._iterate(right, 100 * MOST_ITERATIONS)[0]
        ridged = self._reduced() + 10 * _RIDGE * scipy.sparse.identity(size)
        if is_well_linked:
            factor = scipy.linalg.cho_factor(ridged.toarray().T, True, True, False)
            return partial(scipy.linalg.cho_solve, factor, check_finite=False)
        options = {"SymmetricMode": True}
        factors = scipy.sparse.linalg.splu(ridged.tocsc(), "MMD_AT_PLUS_A", 0, options=options)

        def solve(right: Floats) -> Floats:
            # Weak links have small eigenvalues, so a second step must undo the ridge.
            rough: Floats = factors.solve(right)
            rough += factors.solve(right - self._times(rough))
            return rough

        return solve

    def _times(self, values: Floats) -> Floats:
        """Multiply by the reduced equations, which may be far denser than their factors."""
        product: Floats = self._among_others @ values - self._links @ (self._links.T @ values)
        return product

    def _iterate(self, right: Floats, steps: int) -> tuple[Floats, bool]:
        """Solve for several columns as one system, and tell whether that converged."""
        size = np.maximum(np.linalg.norm(right, axis=0), 1e-300)
        operator = scipy.sparse.linalg.LinearOperator(
            (right.size,) * 2,
            lambda vector: self._times(vector.reshape(right.shape)).ravel() + _RIDGE * vector,
            dtype=float,
        )
        solver = scipy.sparse.linalg.cg
        # scipy 1.12 renamed the tolerance.
        keyword = "rtol" if "rtol" in inspect.signature(solver).parameters else "tol"
        options = {keyword: _TOLERANCE, "atol": 0, "maxiter": steps}
        solution, failed = solver(operator, (right / size).ravel(), **options)
        if failed and steps > MOST_ITERATIONS:
            raise ValueError(
                f"The effects of {self.names} are linked by too few rows to be told apart. Leave "
                "one out, or absorb their combinations as a single effect."
            )
        return solution.reshape(right.shape) * size, not failed

    def _solve_others(self, right: Floats) -> Floats:
        pieces = np.array_split(right, right.shape[1] // _SOLVED_AT_ONCE + 1, axis=1)
        solved = map(self._solve_reduced, progress(pieces, len(pieces), "Fixed effects"))
        return np.hstack(list(solved)) if right.size else right

    @property
    def names(self) -> str:
        """The effects' names, for messages."""
        return " and ".join(repr(effect.name) for effect in self.effects)

    def solve(self, right: Floats) -> Floats:
        """Return a solution of D'WD a = b, for each column b of `right`."""
        solution = right * self._scale
        if len(self._others):
            reduced = solution[self._others] - self._links @ solution[self._largest]
            solution[self._others] = others = self._solve_others(reduced)
            solution[self._largest] -= self._links.T @ others
        solution *= self._scale
        return solution

    def quadratic(self, right: scipy.sparse.csr_matrix) -> Floats:
        """Return F' (D'WD)^+ F for a sparse F, of which only a few rows are ever dense."""
        scaled = right.multiply(self._scale).tocsr()
        largest, reduced = scaled[self._largest], scaled[self._others].toarray()
        products = np.zeros((right.shape[1],) * 2)
        for start in range(0, largest.shape[0], _LEVELS_AT_ONCE):
            some = largest[start : start + _LEVELS_AT_ONCE].toarray()
            products += some.T @ some
            reduced -= self._links[:, start : start + _LEVELS_AT_ONCE] @ some
        products += reduced.T @ self._solve_others(reduced)
        return products

    def within(self, columns: Floats) -> Floats:
        """Return the residuals of some columns on the dummies."""
        residuals: Floats = columns - self.matrix @ self.solve(self.weighted @ columns)
        return residuals
