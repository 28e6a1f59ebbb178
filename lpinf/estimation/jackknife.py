"""CR2 and CR3 with controls: residuals freed of each cluster's leverage in the whole model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lpinf._types import Floats, Ints
from lpinf.estimation.effects import Dummies, Effect
from lpinf.estimation.nesting import SINGULAR, cohesion
from lpinf.smoothing.nodes import gauss_nodes, segment_starts
from lpinf.smoothing.sample import Sample

_MOST_SEGMENTS, _MOST_DUMMY_VALUES = 12, 50_000_000


def leverage_free_residuals(
    sample: Sample,
    residuals: Floats,
    power: float,
    curve: Floats,
    columns: Floats,
    effects: Sequence[Effect],
) -> tuple[Floats, Floats]:
    """Return W^(-1/2) (I - H)^(-power) W^(1/2) e, for H of the whole model and of the curve alone.

    H projects on `curve`, the controls and the effects. An effect that is nested in the clusters
    has a leverage of 1, which the pseudo-inverse leaves out: it is enough to sweep it out.
    """
    assert sample.clusters is not None
    nested = [effect for effect in effects if cohesion(effect.codes, sample) == 1]
    crossed = [effect for effect in effects if not any(effect is one for one in nested)]
    if sample.n * sum(effect.count for effect in crossed) > _MOST_DUMMY_VALUES:
        raise ValueError(
            f"CR2 and CR3 need the leverage of each level of {crossed[0].name!r}, which is not "
            "nested in the clusters, and there are too many levels and rows. Use vce='cr1'."
        )
    weights = sample.row_weights
    dummies = [Dummies(crossed, weights).matrix.toarray()] if crossed else []
    whole, root = np.column_stack([curve, columns, *dummies, residuals]), np.sqrt(weights)
    size = np.sqrt(weights @ whole[:, :-1] ** 2)
    if nested:
        whole = Dummies(nested, weights).within(whole)
    first, second = (
        _by_cluster(_orthonormal(design * root[:, None]), root * errors, sample.clusters, power)
        for design, errors in (
            (whole[:, :-1] / size, whole[:, -1]),
            (curve / size[: curve.shape[1]], residuals),
        )
    )
    return first / root, second / root


def curve_basis(sample: Sample, degree: int, h: float, dof: float) -> Floats:
    """Return piecewise polynomials that use about as many degrees of freedom as the local fit."""
    count = int(np.clip(round(dof / (degree + 1)), 1, _MOST_SEGMENTS))
    basis: Floats = gauss_nodes(sample, segment_starts(sample, h, count), degree).basis.toarray()
    return basis


def _orthonormal(design: Floats) -> Floats:
    values, vectors = np.linalg.eigh(design.T @ design)
    basis: Floats = design @ (vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10]))
    return basis


def _by_cluster(basis: Floats, residuals: Floats, clusters: Ints, power: float) -> Floats:
    """Apply (I - QQ')^(-power) within each cluster, taking clusters of one size together."""
    sizes, found = np.bincount(clusters)[clusters], np.empty(len(residuals))
    order = np.lexsort((clusters, sizes))
    for alike in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        rows = alike.reshape(-1, sizes[alike[0]])
        own, errors = basis[rows], residuals[rows][..., None]
        if own.shape[1] <= own.shape[2]:
            leverage, axes = np.linalg.eigh(own @ own.swapaxes(1, 2))
        else:
            leverage, turn = np.linalg.eigh(own.swapaxes(1, 2) @ own)
            axes = own @ turn / np.sqrt(np.maximum(leverage, 1e-14))[:, None]
        gain = np.where(leverage < SINGULAR, 1 - leverage, np.inf) ** -power - 1
        found[rows] = (errors + axes @ (gain[..., None] * (axes.swapaxes(1, 2) @ errors)))[..., 0]
    return found
