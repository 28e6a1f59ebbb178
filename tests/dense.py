"""A slow version of the method with dense matrices, written straight from its definitions."""

import math
from types import SimpleNamespace

import numpy as np
from scipy import optimize, stats

KERNELS = {
    "epa": lambda u: 0.75 * (1 - u**2) * (abs(u) < 1),
    "uni": lambda u: 0.5 * (abs(u) <= 1),
    "tri": lambda u: (1 - abs(u)) * (abs(u) < 1),
    "gau": stats.norm.pdf,
}


def fit(x, c, h, degree, kernel, weights):
    """Return the maps from y to the coefficients and to the fitted values, and the weights."""
    mass = KERNELS[kernel]((x - c) / h) * weights
    design = np.vander((x - c) / h, degree + 1, increasing=True)
    solve = np.linalg.pinv(design * np.sqrt(mass)[:, None]) * np.sqrt(mass)
    beta = solve / h ** np.arange(degree + 1)[:, None]
    return SimpleNamespace(beta=beta, hat=design @ solve, mass=mass, size=degree + 1)


def neighbour_matrix(x, matches):
    matrix = np.zeros((len(x), len(x)))
    for i in range(len(x)):
        distance = np.abs(x - x[i])
        distance[i] = np.inf
        near = distance <= np.sort(distance)[min(matches, len(x) - 1) - 1]
        count = near.sum()
        matrix[i, near], matrix[i, i] = -1 / count, 1
        matrix[i] *= math.sqrt(count / (count + 1))
    return matrix


def residual_matrix(x, local, vce, groups, matches=3):
    """Return M, which turns y into the adjusted residuals."""
    n, d = len(x), local.size
    plain, leverage = np.eye(n) - local.hat, np.diag(local.hat)[:, None]
    if vce == "nn":
        return neighbour_matrix(x, matches)
    if vce.startswith("hc"):
        factors = [1, math.sqrt(n / (n - d)), (1 - leverage) ** -0.5, 1 / (1 - leverage)]
        return plain * factors[int(vce[2])]
    count = len(set(groups))
    if vce == "cr1":
        return plain * math.sqrt((n - 1) / (n - d) * count / (count - 1))
    adjust = np.eye(n)
    for group in set(groups):
        rows = np.flatnonzero((groups == group) & (local.mass > 0))
        root, block = np.sqrt(local.mass[rows]), np.ix_(rows, rows)
        values, vectors = np.linalg.eigh(
            np.eye(len(rows)) - local.hat[block] * root[:, None] / root
        )
        power = np.where(values > 1e-10, np.abs(values) + 1e-300, np.inf) ** (
            -0.5 if vce == "cr2" else -1
        )
        adjust[block] = (vectors * power) @ vectors.T * root / root[:, None]
    return adjust @ plain * (math.sqrt((count - 1) / count) if vce == "cr3" else 1)


def estimator(
    x, c, h, b, *, p=1, deriv=0, kernel="epa", vce="nn", weights=None, groups=None, matches=3
):
    """Return the window, and for each centering its weights on y and its M."""
    inside = KERNELS[kernel]((x - c) / max(h, b)) > 0
    weights = np.ones(inside.sum()) if weights is None else weights[inside]
    x, groups = x[inside], None if groups is None else groups[inside]
    main, pilot = fit(x, c, h, p, kernel, weights), fit(x, c, b, p + 1, kernel, weights)
    us = math.factorial(deriv) * main.beta[deriv]
    rbc = us - us @ (x - c) ** (p + 1) * pilot.beta[p + 1]
    return inside, {
        "us": (us, residual_matrix(x, main, vce, groups, matches)),
        "rbc": (rbc, residual_matrix(x, pilot, vce, groups, matches)),
    }


def membership(n, groups):
    return np.eye(n) if groups is None else (np.unique(groups)[:, None] == groups).astype(float)


def estimate(x, y, points, h, b, centering, groups=None, **options):
    """Return the estimates, their covariance and the windows' sizes."""
    values, scores, sizes = [], np.zeros((len(points), len(x))), []
    for row, c in enumerate(points):
        inside, parts = estimator(x, c, h, b, groups=groups, **options)
        weights, matrix = parts[centering]
        values.append(weights @ y[inside])
        scores[row, inside] = weights * (matrix @ y[inside])
        sizes.append(inside.sum())
    scores = scores @ membership(len(x), groups).T
    return np.array(values), scores @ scores.T, sizes


def mse_dpi_even(x, y, c, p, deriv):
    """Return h and b for even p - deriv, by a search along a fine grid."""
    n, span, q = len(x), np.ptp(x), p + 1
    floor, cap = np.sort(abs(x - c))[20], abs(x - c).max()

    def clip(t):
        return max(min(t, cap), floor)

    def coefficient(h, degree, j):
        inside = abs(x - c) < h
        w = fit(x[inside], c, h, degree, "epa", 1.0).beta[j]
        noise = np.sum((w * (neighbour_matrix(x[inside], 3) @ y[inside])) ** 2)
        return w @ y[inside], noise, lambda k: w @ (x[inside] - c) ** k

    h_v = clip(2.34 * min(x.std(ddof=1), stats.iqr(x) / 1.349) * n**-0.2)

    def stage(o, j, h_b, h_b2, reg):
        _, noise, moment = coefficient(h_v, o, j)
        c1, c2 = h_v ** (j - o - 1) * moment(o + 1), h_v ** (j - o - 2) * moment(o + 2)
        beta, beta_noise, _ = coefficient(h_b, o + 1, o + 1)
        b2 = c2 * coefficient(h_b2, o + 2, o + 2)[0]

        def mse(t):
            squared = (c1 * beta + t * b2) ** 2 + reg * 3 * c1**2 * beta_noise
            return t ** (2 * (o + 1 - j)) * squared + noise * (h_v / t) ** (2 * j + 1)

        grid = np.geomspace(span / 1000, span, 4000)
        rising = np.flatnonzero(np.diff(mse(grid)) > 0)
        if not len(rising):
            return clip(span)
        bounds = grid[rising[0] - 1], grid[rising[0] + 1]
        return clip(optimize.minimize_scalar(mse, bounds=bounds, options={"xatol": 1e-12}).x)

    g2, g = stage(q + 2, q + 2, span, span, 0), stage(q + 1, q + 1, span, span, 0)
    b = stage(q, p + 1, g, g2, 1)
    return stage(p, deriv, b, g, 1), b
