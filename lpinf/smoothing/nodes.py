"""The local fit at every row, as a product of thin matrices that can be applied many times.

The rows are cut into segments, and each segment is stood for by the nodes of its own Gauss rule:
a few values of x, whose masses give the rows' sums of polynomials exactly. The fit is made among
the nodes and interpolated. If x has few distinct values, the nodes are those values themselves.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from lpinf._types import Floats, Ints
from lpinf.smoothing.centering import Smoother
from lpinf.smoothing.kernels import Kernel
from lpinf.smoothing.routes import over_windows
from lpinf.smoothing.sample import Sample
from lpinf.smoothing.spans import bandwidth_floor, widen_to_identify
from lpinf.smoothing.windows import Named, Windows

MOST_EXACT_NODES = 500
_MOST_NODES, _SEGMENTS_PER_BANDWIDTH = 1500, 3


@dataclass(frozen=True)
class Nodes:
    """Values of x with their masses. `basis`, B, interpolates from them, and B'WB = diag(mass)."""

    x: Floats
    mass: Floats
    basis: scipy.sparse.csr_matrix


def segment_starts(sample: Sample, width: float, most: int) -> Ints:
    """Return the first cells of segments of a width, or of wider ones if there were over `most`."""
    steps = np.minimum(np.diff(sample.values) / width, 1)
    position = np.concatenate([[0], np.cumsum(steps)])
    position *= min(1, (most - 1e-6) / position[-1])
    return np.flatnonzero(np.diff(np.floor(position), prepend=-1))


def gauss_nodes(sample: Sample, starts: Ints, degree: int) -> Nodes:
    """Return nodes that interpolate a degree exactly, in segments that begin at the given cells."""
    cell_mass = sample.cell_sums(sample.row_weights)
    cells = np.repeat(np.arange(len(cell_mass)), sample.counts)
    if len(starts) == len(cell_mass):
        identity = scipy.sparse.identity(len(starts), format="csr")
        return Nodes(sample.values, cell_mass, identity[cells])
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


def smoothing_nodes(sample: Sample, h: float, degree: int) -> Nodes:
    """Return nodes that can stand for the rows in local fits of up to this degree at h."""
    n_cells, degree = len(sample.values), max(degree, 2)
    if n_cells <= MOST_EXACT_NODES:
        return gauss_nodes(sample, np.arange(n_cells), 0)
    starts = segment_starts(sample, h / _SEGMENTS_PER_BANDWIDTH, _MOST_NODES // (degree + 1))
    return gauss_nodes(sample, starts, degree)


def local_smoother(
    sample: Sample, nodes: Nodes, kernel: Kernel, degree: int, h: float, bwcheck: int | None
) -> Floats:
    """Return the matrix that takes values at the nodes to their local polynomial fit at h."""
    widths = np.maximum(h, bandwidth_floor(sample, nodes.x, bwcheck))
    return node_weights(nodes, Smoother(degree, 0, kernel), widths)


def node_weights(nodes: Nodes, smoother: Smoother, h: Floats) -> Floats:
    """Return the weights, on values at the nodes, of the conventional estimate at each node.

    Parameters
    ----------
    h : (n_nodes,)
        Each node's bandwidth. It is widened where it would identify no fit.

    Returns
    -------
    (n_nodes, n_nodes)
    """
    among = Sample.from_sorted(nodes.x, None, nodes.mass)
    h = widen_to_identify(among, smoother.kernel, nodes.x, h, smoother.p)

    def compute(windows: Windows) -> Named:
        (estimator,) = smoother.weighted_sums(windows, h[windows.index], h[windows.index], ("us",))
        return {"weights": windows.operator(estimator.weights).toarray()}

    return over_windows(among, smoother.kernel, nodes.x, [h], compute, None)["weights"]
