"""The partially linear model with dense matrices, under weights, clusters and lags."""

from types import SimpleNamespace

import dense
import numpy as np
import pandas as pd


def robinson(x, y, design, h, p, kernel, weights):
    """Regress (I - S) y on (I - S) X, where S mixes degrees p and p + 1 as methods.md says."""
    root, identity = np.sqrt(weights), np.eye(len(x))
    rough, fine = (
        np.array([dense.fit(x, c, h, degree, kernel, weights).beta[0] for c in x])
        for degree in (p, p + 1)
    )
    of_rough, of_fine = (root[:, None] * (identity - S) / root for S in (rough, fine))
    missed = of_rough.T @ of_rough - of_fine.T @ of_fine
    columns = root[:, None] * np.c_[np.ones(len(x)), design]
    leakage = np.sum((columns @ np.linalg.pinv(columns, 1e-9) @ missed) ** 2) / np.sum(missed**2)
    share = np.interp(leakage, (0.05, 0.15), (0, 1))
    smoother = share * fine + (1 - share) * rough
    unsmoothed = design - smoother @ design
    solve = np.linalg.pinv(root[:, None] * unsmoothed, 1e-9) * root
    beta = solve @ (y - smoother @ y)
    return SimpleNamespace(
        beta=beta,
        solve=solve,
        residuals=y - smoother @ y - unsmoothed @ beta,
        leverage=np.diag(smoother + unsmoothed @ solve),
        curve_dof=np.trace(smoother),
    )


def together(x, clusters, lags):
    """Return the matrices M for which scores s have the variance s'Ms, for each kind of unit."""
    if lags is not None:
        steps = np.unique(x, return_inverse=True)[1]
        return [np.maximum(1 - abs(steps[:, None] - steps) / (lags + 1), 0)]
    return [1.0 * (ids[:, None] == ids) for ids in clusters] or [np.eye(len(x))]


def variances(scores, matrices):
    """Return each estimate's variance. Two ways of clustering fall back on the larger one."""
    one_way = np.max([np.sum(scores @ matrix * scores, axis=1) for matrix in matrices], axis=0)
    joint = np.sum(scores @ np.max(matrices, axis=0) * scores, axis=1)
    return np.where(joint < 0.1 * one_way, one_way, joint)


def _local(x, y, c, h, b, centering, weights, clusters, vce, **options):
    """Return the weights on y at a point, and the adjusted residuals."""
    inside = dense.KERNELS[options["kernel"]]((x - c) / max(h, b)) > 0
    fewer = min(clusters, key=lambda ids: len(set(ids[inside])), default=None)
    local_vce = "hc0" if vce == "hac" else vce
    _, parts = dense.estimator(x, c, h, b, weights=weights, groups=fewer, vce=local_vce, **options)
    on_y, residuals = np.zeros((2, len(x)))
    on_y[inside], residuals[inside] = parts[centering][0], parts[centering][1] @ y[inside]
    if vce == "hac":
        dates = len(set(x[inside]))
        residuals *= np.sqrt(dates / (dates - options["p"] - 1 - (centering == "rbc")))
    return on_y, residuals


def fit(df, points, h, b, centering, controls, effects, cluster, vce, **options):
    """Return the values and the rows' scores of a curve at points, and of its controls.

    `df` has x, y, the weights w, and the columns that `controls`, `effects` and `cluster` name.
    """
    x, y, n, p = df.x.to_numpy(), df.y.to_numpy(), len(df), options["p"]
    weights, clusters = (df.w / df.w.mean()).to_numpy(), [df[name].to_numpy() for name in cluster]
    blocks = [df[controls].to_numpy(float)]
    blocks += [pd.get_dummies(df[name]).to_numpy(float) for name in effects]
    design = np.hstack(blocks)
    design -= weights @ design / n
    n_clusters = min((len(set(ids)) for ids in clusters), default=n)
    inflation, of_beta, of_means, beta = 1, np.zeros((0, n)), 0, np.zeros(0)
    if design.size:
        part, k = robinson(x, y, design, h, p, options["kernel"], weights), len(controls)
        beta, rank = part.beta, np.linalg.matrix_rank(design)
        for name, block in zip(effects, blocks[1:], strict=True):
            own, k = slice(k, k + block.shape[1]), k + block.shape[1]
            if any(df.groupby(name)[ids].nunique().max() == 1 for ids in cluster):
                # An effect within the clusters is sampled with them, and costs no parameters.
                rank -= block.shape[1] - 1
                of_means += weights * (design[:, own] @ beta[own]) / n
        of_means *= np.sqrt(n_clusters / (n_clusters - 1)) * (options["deriv"] == 0)
        dof = n - rank - part.curve_dof
        factor = {
            "hc0": 1,
            "hc2": (1 - part.leverage) ** -0.5,
            "hc3": 1 / (1 - part.leverage),
            "cr1": np.sqrt((n - 1) / dof * n_clusters / (n_clusters - 1)),
        }.get(vce, np.sqrt(n / dof))
        of_beta = part.solve * part.residuals * factor
        inflation = 1 if vce == "hc0" else np.sqrt((n - p - 1) / (n - p - 1 - rank))
    net = y - design @ beta
    each = [_local(x, net, c, h, b, centering, weights, clusters, vce, **options) for c in points]
    on_y, residuals = np.array(each).swapaxes(0, 1)
    return SimpleNamespace(
        values=on_y @ net,
        scores=on_y * residuals * inflation - on_y @ design @ of_beta + of_means,
        gamma=beta[: len(controls)],
        gamma_scores=of_beta[: len(controls)],
    )
