"""The local fit at every row, as a product of thin matrices that can be applied many times.

The rows are cut into segments, and each segment is stood for by the nodes of its own Gauss rule:
a few values of x, whose masses give the rows' sums of polynomials exactly. The fit is made among
the nodes and interpolated. Up to `MOST_NODES` distinct x, the nodes are those values themselves.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from lpinf._types import Floats, Ints
from lpinf.smoothing.centering import Smoother, coefficient_sum
from lpinf.smoothing.fit import LocalFit
from lpinf.smoothing.routes import over_windows
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import bandwidth_floor, widen_to_identify
from lpinf.smoothing.windows import Named, Windows

MOST_NODES = 2000
_SEGMENTS_PER_BANDWIDTH = 12


@dataclass(frozen=True)
class Nodes:
    """Values of x with their masses. `basis`, B, interpolates from them, and B'WB = diag(mass)."""

    x: Floats
    mass: Floats
    basis: scipy.sparse.csr_matrix


def segment_starts(sample: Sample, h: float, most: int) -> Ints:
    """Return the first cells of segments that are a fraction of h wide, or wider if too many."""
    steps = np.minimum(np.diff(sample.values) * (_SEGMENTS_PER_BANDWIDTH / h), 1)
    position = np.concatenate([[0], np.cumsum(steps)])
    position *= min(1, (most - 1e-6) / position[-1])
    return np.flatnonzero(np.diff(np.floor(position), prepend=-1))


def gauss_nodes(sample: Sample, starts: Ints, degree: int) -> Nodes:
    """Return nodes that interpolate a degree exactly, in segments that begin at the given cells."""
    cell_mass = sample.cell_sums(sample.row_weights)
    cells = np.repeat(np.arange(len(cell_mass)), sample.counts)
    if len(starts) == len(cell_mass):
        own = scipy.sparse.identity(len(starts), format="csr")
        return Nodes(sample.values, cell_mass, own[cells])
    nodes, masses = [], []
    values = np.zeros((len(cell_mass), degree + 1))
    columns, count = np.zeros(values.shape, np.intp), 0
    for start, stop in pairwise([*starts.tolist(), len(cell_mass)]):
        x, mass, size = sample.values[start:stop], cell_mass[start:stop], stop - start
        lagrange = np.eye(size) if size <= degree + 1 else None
        if lagrange is None:
            x, mass, lagrange = _gauss_rule(x, mass, degree)
        values[start:stop, : len(x)] = lagrange
        columns[start:stop, : len(x)] = count + np.arange(len(x))
        nodes.append(x)
        masses.append(mass)
        count += len(x)
    ends = np.arange(sample.n + 1) * (degree + 1)
    layout = values[cells].ravel(), columns[cells].ravel(), ends
    basis = scipy.sparse.csr_matrix(layout, (sample.n, count))
    basis.eliminate_zeros()
    return Nodes(np.concatenate(nodes), np.concatenate(masses), basis)


def _gauss_rule(x: Floats, mass: Floats, degree: int) -> tuple[Floats, Floats, Floats]:
    """Return nodes, masses and Lagrange polynomials: the nodes are the eigenvalues of "times x"."""
    centre, half, root = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2, np.sqrt(mass)
    u = (x - centre) / half
    orthonormal, _ = np.linalg.qr(root[:, None] * np.polynomial.chebyshev.chebvander(u, degree))
    nodes, axes = np.linalg.eigh((orthonormal.T * u) @ orthonormal)
    turned = orthonormal @ axes
    size = root @ turned
    return centre + half * nodes, size**2, turned * size / root[:, None]


@dataclass(frozen=True)
class NodeSmoother:
    """The smoother S = B H B'W, where B is `basis` and H is `hat`."""

    basis: scipy.sparse.csr_matrix
    hat: Floats
    mass: Floats
    weights: Floats

    @classmethod
    def steps(cls, sample: Sample, starts: Ints) -> NodeSmoother:
        """Return the means in bins that begin at the given cells."""
        nodes = gauss_nodes(sample, starts, 0)
        return cls(nodes.basis, np.diag(1 / nodes.mass), nodes.mass, sample.row_weights)

    @classmethod
    def local(
        cls, sample: Sample, smoother: Smoother, h: float, bwcheck: int | None
    ) -> NodeSmoother:
        """Return the local polynomial at h, above the floor."""
        kernel, p, n_cells = smoother.kernel, smoother.p, len(sample.values)
        if n_cells <= MOST_NODES:
            nodes = gauss_nodes(sample, np.arange(n_cells), 0)
        else:
            degree = max(p, 1)
            starts = segment_starts(sample, h, MOST_NODES // (degree + 1))
            nodes = gauss_nodes(sample, starts, degree)
        among = Sample.from_sorted(nodes.x, None, nodes.mass)
        widths = np.maximum(h, bandwidth_floor(sample, nodes.x, bwcheck))
        widths = widen_to_identify(among, kernel, nodes.x, widths, p)

        def compute(windows: Windows) -> Named:
            fit = LocalFit(windows, kernel, widths[windows.index], p)
            return {"weights": windows.operator(coefficient_sum(fit, p, 0, 1.0).weights).toarray()}

        found = over_windows(among, kernel, nodes.x, [widths], compute, None)
        return cls(nodes.basis, found["weights"] / nodes.mass, nodes.mass, sample.row_weights)

    @property
    def trace(self) -> float:
        """The degrees of freedom that the smoother uses."""
        return float(np.diag(self.hat) @ self.mass)

    def moments(self, columns: Floats) -> Floats:
        """Return B'W v."""
        found: Floats = self.basis.T @ (self.weights[:, None] * columns)
        return found

    def residuals(self, columns: Floats) -> Floats:
        """Return (I - S) v."""
        left: Floats = columns - self.basis @ (self.hat @ self.moments(columns))
        return left
