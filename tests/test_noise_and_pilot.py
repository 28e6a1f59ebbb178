"""The noise model and the pilot curve, against slow versions with dense matrices.

The tuned constants are stated again here, so that none moves unnoticed.
"""

import itertools
import math

import dense
import numpy as np
import pytest
from probe import Probe
from scipy import interpolate, linalg, special, stats

import lpinf
from lpinf.coverage.dependence import estimate_dependence
from lpinf.coverage.noise import estimate_noise, outlier_variance
from lpinf.coverage.splines import SplineBasis, spread_quantiles
from lpinf.smoothing.sample import Sample


def slow_noise(x, y):
    """Return the sites, and the errors' variance, skewness and kurtosis there, for sorted x."""
    n, e = len(x), dense.neighbour_matrix(x, 3) @ y
    count = min(max(n // 16, 1), 96)
    lowest = np.unique([x[k * n // count] for k in range(count)])
    member = np.digitize(x, lowest) == np.arange(1, len(lowest) + 1)[:, None]
    rows, ranks = member.sum(axis=1), np.array([(np.flatnonzero(m) + 0.5).mean() for m in member])

    def near(width):
        """Return the weight of each row at each site."""
        return stats.norm.pdf(ranks[:, None], ranks @ member, width * n) / stats.norm.pdf(
            0, 0, width * n
        )

    raw = member @ e**2 / rows
    noisy = raw > 1e-20 * raw.max()
    typical, seen = np.median(raw[noisy]), noisy @ member
    dispersion = 1.5 * max(np.mean(e[seen] ** 4 / (raw @ member)[seen] ** 2) - 1, 2)
    candidates, fits = [], []
    for width in (0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 10):
        full, left_out = (
            (w @ e**2 + typical) / (w.sum(axis=1) + 1) for w in (near(width), near(width) * ~member)
        )
        candidates.append(np.log(full))
        fits.append(2 * stats.norm.logpdf(e, 0, np.sqrt(left_out @ member)).sum() / dispersion)
    variance = np.exp(special.softmax(fits) @ candidates)

    # A residual is a sum of independent errors, and its cumulants are sums of theirs.
    neighbours = np.array([max(m.sum() / len(set(x[m])) - 1, 3) for m in member]) @ member
    own = np.sqrt(neighbours / (neighbours + 1))
    standard, w = e / np.sqrt(np.maximum(variance, raw / 3) @ member), near(0.08)
    skewness, kurtosis = (
        (w @ values + 60 * values.sum() / (n + 30)) / (w.sum(axis=1) + 60)
        for power, normal in ((3, 0), (4, 3))
        for values in [
            (standard**power - normal) / (own**power + neighbours * (-own / neighbours) ** power)
        ]
    )
    nearby, limits = (w @ e**2 + variance) / (w.sum(axis=1) + 1), []
    for sign, excess in ((1, y - y.min()), (-1, y.max() - y)):
        variation = np.sqrt(nearby) / np.maximum(w @ excess / w.sum(axis=1), nearby / np.ptp(y))
        limits.append(sign * (variation - 1 / variation))
    skewness = np.median([skewness, *limits], axis=0)
    sites = np.array([np.median(x[m]) for m in member])
    return sites, variance, skewness, np.maximum(kurtosis, skewness**2 - 2)


RESPONSES = {
    "skewed": lambda rng, x: np.sin(5 * x) + (1 + 3 * x) * rng.exponential(size=len(x)),
    "even": lambda rng, x: rng.uniform(size=len(x)),
    "a burst": lambda rng, x: rng.normal(size=len(x)) * np.where(abs(x - 0.5) < 0.02, 30, 1),
    "an outlier": lambda rng, x: rng.normal(size=len(x)) + 40 * (np.arange(len(x)) == 9),
    "rare events": lambda rng, x: 1.0 * (rng.uniform(size=len(x)) < x**2 - 0.1),
    "rare failures": lambda rng, x: 3.0 * (rng.uniform(size=len(x)) > x**2 - 0.1),
}


@pytest.mark.parametrize(
    ("kind", "n", "decimals"),
    [(kind, 333, decimals) for kind in RESPONSES for decimals in (2, 12)]
    + [("skewed", 25, 12), ("skewed", 1700, 12)],
)
def test_noise_is_that_of_the_slow_version(kind, n, decimals):
    rng = np.random.default_rng(1)
    # Binary fractions keep equal distances equal.
    x = np.sort(np.round(rng.uniform(size=n) * 8**decimals) / 8**decimals)
    y = RESPONSES[kind](rng, x)
    noise = estimate_noise(Sample.from_sorted(x, y))
    sites, variance, skewness, kurtosis = slow_noise(x, y)
    np.testing.assert_allclose(noise.sites, sites)
    np.testing.assert_allclose(noise.scale**2 * noise.variance, variance)
    np.testing.assert_allclose([noise.skewness, noise.kurtosis], [skewness, kurtosis], atol=1e-9)


def outliers(x, y):
    sample = Sample.from_sorted(x, y)
    return outlier_variance(sample, slow_knots(x)) * estimate_noise(sample).scale ** 2


def test_a_row_that_its_many_neighbours_outweigh_is_not_an_outlier():
    rng = np.random.default_rng(0)
    x, y = np.sort(rng.uniform(size=50_000)), rng.normal(size=50_000)
    y[20_000] = 15
    assert not outliers(x, y).any()


@pytest.mark.parametrize(("size", "in_full"), [(12, False), (30, True)])
def test_an_outlier_gets_the_variance_that_its_residual_shows(size, in_full):
    rng = np.random.default_rng(0)
    x, y = np.sort(rng.uniform(size=2000)), rng.uniform(-1, 1, 2000) * 3**0.5
    y[700] = size
    sites, variance, _, _ = slow_noise(x, y)
    square, v = (dense.neighbour_matrix(x, 3)[700] @ y) ** 2, np.interp(x[700], sites, variance)
    v /= 1999 / 2000  # the share of rows whose y is not the median
    phase = min(square / (64 * v) - 1, 1)
    assert (phase == 1) == in_full
    excess = outliers(x, y)
    assert excess[700] == pytest.approx(phase * (square - 16 * v))
    assert not np.delete(excess, range(697, 704)).any()


def events(rng, x):
    return rng.uniform(size=len(x)) < 0.004 + 0.02 * np.exp(-((x / 0.3) ** 2))


WITHOUT_OUTLIERS = {
    "exponential errors": lambda rng, x: rng.exponential(size=len(x)),
    "rare events": lambda rng, x: 1.0 * events(rng, x),
    "rare counts": lambda rng, x: events(rng, x) * rng.geometric(0.4, len(x)),
    "a steep curve on sparse x": lambda rng, x: 3 * x**3 + rng.normal(size=len(x)),
    "a tall spike": lambda rng, x: 50 * np.exp(-((x / 0.005) ** 2)) + rng.normal(size=len(x)),
}


@pytest.mark.parametrize("kind", WITHOUT_OUTLIERS)
def test_events_and_steep_curves_are_not_outliers(kind):
    rng = np.random.default_rng(0)
    x = np.sort(rng.normal(size=5000))
    assert not outliers(x, WITHOUT_OUTLIERS[kind](rng, x)).any()


def test_events_net_of_a_control_are_not_outliers_where_they_come_in_numbers():
    rng = np.random.default_rng(0)
    x = np.sort(rng.normal(size=5000))
    y = events(rng, x) + rng.normal(size=5000) / 100
    assert not outliers(x, y)[1667:3333].any()


def slow_knots(x):
    """Return knots that are even in the mean of distance, smoothed rank and a logarithm."""
    intervals = min(max(round(40 * (len(x) / 500) ** 0.2), 40), 128)
    t = (np.quantile(x, np.linspace(0, 1, 13)) - x.min()) / np.ptp(x)
    steps = np.diff(t)
    drawn_in = np.r_[0, np.cumsum(np.minimum(steps, 30 * np.median(steps[steps > 0])))]
    share = np.linspace(0, 1, 513)
    by_rank = stats.binom.pmf(np.arange(13), 12, share[:, None]) @ (drawn_in - drawn_in[6] + t[6])
    by_rank[[0, -1]] = 0, 1
    ratio = (1 / np.clip(t[6], 0.02, 0.98) - 1) ** 2
    by_log = (ratio**share - 1) / (ratio - 1)

    def warp(at):
        return (at + np.interp(at, by_rank, share) + np.interp(at, by_log, share)) / 3

    low, high = np.zeros(intervals + 1), np.ones(intervals + 1)
    for _ in range(50):
        middle = (low + high) / 2
        short = warp(middle) < np.linspace(0, 1, intervals + 1)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return x.min() + np.ptp(x) * high


X = {
    "few": lambda rng: rng.uniform(size=60),
    "skewed": lambda rng: rng.lognormal(size=3000),
    "outliers below": lambda rng: np.r_[-1e3, rng.normal(size=700)],
    "outliers above": lambda rng: np.r_[1e3, rng.normal(size=700)],
    "a spike": lambda rng: np.r_[np.zeros(700), rng.lognormal(0, 2, 500)],
    "many": lambda rng: rng.normal(size=200_000),
}


@pytest.mark.parametrize("kind", X)
def test_knots_follow_the_data(kind):
    x = np.sort(X[kind](np.random.default_rng(0)))
    edges = SplineBasis.for_sample(Sample.from_sorted(x, None), 5).bin_edges(1)
    np.testing.assert_allclose(edges, slow_knots(x), atol=1e-9 * np.ptp(x))


def splines(x, degree):
    """Return the function from points to the splines' values there."""
    inner, steps = slow_knots(x), np.arange(1, degree + 1)
    before, after = inner[0] - (inner[1] - inner[0]) * steps, inner[-1] + np.diff(inner)[-1] * steps
    knots = np.r_[before[::-1], inner, after]
    return interpolate.BSpline(knots, np.eye(len(knots) - degree - 1), degree)


def matern(r, order):
    r = np.maximum(np.sqrt(2 * order) * r, 1e-12)
    return 2 ** (1 - order) / special.gamma(order) * r**order * special.kv(order, r)


def components(basis, cautious):
    """Yield the weight and the correlation of each of a prior's Gaussian processes."""
    size, step = len(basis.c), 2 / (len(basis.c) - basis.k)
    places = step * (np.arange(size) - np.arange(size).mean())
    apart = abs(places[:, None] - places)
    if cautious:
        for scale in np.geomspace(step, 0.28, round(2 * math.log2(0.28 / step)) + 1):
            coarse, fine = (np.exp(-((apart / length) ** 2) / 2) for length in (scale, scale / 2.6))
            yield scale**0.5, coarse + 0.01 * fine
        return
    for scale in 0.07 * 2 ** np.arange(6):
        yield 1, matern(apart / scale, 1.5)
        yield 1, np.exp(-((apart / scale) ** 2) / 2)
    for scale, tilt in itertools.product(0.1 * 2 ** np.arange(5), (-1.5, 1.5)):
        yield 1, matern(apart / scale, 2.5) * np.outer(np.exp(tilt * places), np.exp(tilt * places))


def slow_posterior(basis, x, y, noise, functionals, cautious):
    """Return the mean and covariance of linear functions of the curve, for y in noise units.

    This is universal kriging under each prior, averaged by restricted likelihood.
    """
    design, line = basis(x), x[:, None] ** [0, 1]
    everywhere = np.linspace(basis.t[basis.k], basis.t[len(basis.c)], 5000)
    of_line = np.linalg.lstsq(basis(everywhere), everywhere[:, None] ** [0, 1], rcond=None)[0]
    left = y - np.polyval(np.polyfit(x, y, 1, w=np.diag(noise) ** -0.5), x)
    most = max(100, 10 * np.sqrt(np.average(left**2, weights=1 / np.diag(noise))))
    least = 0.45 if cautious else 0.02
    amplitudes = least * 2 ** (np.arange(math.ceil(2 * math.log2(most / least)) + 1) / 2)
    means, covariances, evidence, data = [], [], [], np.r_[y, 0, 0]
    for (weight, correlation), amplitude in itertools.product(
        components(basis, cautious), amplitudes
    ):
        prior = amplitude**2 * correlation
        system = np.block([[design @ prior @ design.T + noise, line], [line.T, np.zeros((2, 2))]])
        right = np.vstack([design @ prior, of_line.T]) @ functionals.T
        solved = np.linalg.solve(system, np.column_stack([right, data]))
        means.append(data @ solved[:, :-1])
        covariances.append(functionals @ prior @ functionals.T - right.T @ solved[:, :-1])
        evidence.append(np.log(weight) - (np.linalg.slogdet(system)[1] + data @ solved[:, -1]) / 2)
    shares = special.softmax(evidence)
    between = np.cov(means, rowvar=False, aweights=shares, ddof=0)
    return shares @ means, np.tensordot(shares, covariances, 1) + between


@pytest.mark.parametrize(
    ("p", "deriv", "centering", "signal", "cautious", "cluster"),
    [
        (1, 0, "rbc", 0, True, None),
        (1, 0, "us", 1, True, "g"),
        (3, 2, "rbc", 4, True, None),
        (1, 0, "us", 0, False, None),
        (2, 1, "rbc", 2, False, None),
        (1, 0, "rbc", 1, False, "g"),
    ],
)
def test_bias_is_its_posterior_under_the_pilot(p, deriv, centering, signal, cautious, cluster):
    rng, points, probe = np.random.default_rng(0), [0.2, 2.0, 4.0], Probe(1.5, cautious)
    x, weights = np.sort(6 * rng.beta(1.2, 2, 120)), rng.uniform(0.5, 1.5, 120)
    g = rng.integers(0, 15, 120)
    errors = rng.normal(size=120) + rng.normal(size=15)[g] * (cluster is not None)
    y = 3 * x + signal * np.sin(2 * x) + errors * (1 + x) / 5
    options = {"p": p, "deriv": deriv, "weights": weights}
    call = {"bwselect": probe, "centering": centering, "rho": 0.8, "cluster": cluster}
    res = lpinf.lprobust("y ~ x", {"x": x, "y": y, "g": g}, points, **call, **options)

    sites, at_sites, _, _ = slow_noise(x, y)
    sd, basis = np.interp(x, sites, at_sites) ** 0.5, splines(x, max(5, p + 3))
    own, shared = estimate_dependence(res._estimator.sample, not cautious, serial=False)
    assert (shared > 0) == (cluster is not None and not cautious)
    w = np.zeros((len(points), len(x)))
    for row, c in enumerate(points):
        inside, parts = dense.estimator(x, c, 1.5, 1.5 / 0.8, **options)
        w[row, inside] = parts[centering][0]
    # The unit of the noise is its geometric mean over the rows; the bins' sizes differ by one.
    unit = stats.gmean(at_sites, weights=np.diff(np.arange(8) * 120 // 7)) ** 0.5
    # The pilot is a weighted fit, in which a row's variance is that of Kish's effective size.
    scale = np.sqrt(weights * weights.mean() / np.mean(weights**2))
    pairs = (g[:, None] == g) * np.outer(scale, scale) - np.eye(120)
    # Of the clusters' errors, it sees only what falls in the span of the splines.
    span = linalg.orth(basis(x) * (scale / sd)[:, None], rcond=1e-6)
    pairs = span @ span.T @ pairs @ span @ span.T
    noise = (own * np.eye(120) + shared * pairs) * np.outer(sd / scale, sd / scale) / unit**2
    functionals = unit * (w @ basis(x) - basis(points, deriv))
    mean, covariance = slow_posterior(basis, x, y / unit, noise, functionals, cautious)
    found, rtol = probe.bias.sd_of_estimate, 1e-4
    np.testing.assert_allclose(probe.bias.mean * found, mean, rtol=rtol)
    np.testing.assert_allclose(probe.bias.variance * found**2, np.diag(covariance), rtol=rtol)
    # The clusters' part is taken on the span of the splines, which is nearly that of the weights.
    together = np.maximum(np.diag((w * sd) @ ((g[:, None] == g) - np.eye(120)) @ (w * sd).T), 0)
    expected = own * w**2 @ sd**2 + shared * together
    np.testing.assert_allclose(found**2, expected, rtol=0.02 if shared else 1e-7)
    if not cautious:
        np.testing.assert_allclose(
            res._fit.estimates[centering].bias_covariance(), covariance, rtol=rtol
        )


def test_a_densitys_bias_is_its_posterior_under_a_pilot_for_the_histogram():
    rng, points, probe = np.random.default_rng(0), np.array([1.0, 2.5]), Probe(0.8)
    x, weights = rng.gamma(3, size=400), rng.uniform(0.5, 1.5, 400)
    lpinf.kdrobust("x", {"x": x}, points, bwselect=probe, weights=weights, centering="us")

    weights, knots, basis = weights / weights.mean(), slow_knots(x), splines(x, 5)
    edges = np.interp(np.arange(161) / 4, np.arange(41), knots)
    counts = np.histogram(x, np.r_[-np.inf, edges[1:-1], np.inf], weights=weights)[0]
    exposure = 400 * np.diff(edges)
    unit = np.average(counts / exposure, weights=counts)
    near = np.exp(-(((np.arange(160)[:, None] - np.arange(160)) / 6) ** 2) / 2)
    variance = (near @ counts + 0.5) / near.sum(axis=1) * np.mean(weights**2) / exposure**2
    u = (np.arange(2000) + 0.5) / 1000 - 1
    at = points[:, None] + 0.8 * u
    smoothed = (basis(at) * (dense.KERNELS["epa"](u) * (at >= x.min()))[..., None]).sum(axis=1)
    mean, spread = slow_posterior(
        basis,
        (edges[1:] + edges[:-1]) / 2,
        counts / exposure / unit,
        np.diag(variance) / unit**2,
        unit * (smoothed / 1000 - basis(points)),
        cautious=True,
    )
    sd = probe.bias.sd_of_estimate
    np.testing.assert_allclose(probe.bias.mean * sd, mean, rtol=1e-3)
    np.testing.assert_allclose(probe.bias.variance * sd**2, np.diag(spread), rtol=1e-3)


def test_a_heap_counts_for_a_twelfth_of_the_rows_when_knots_are_placed():
    x = np.r_[np.zeros(5000), np.arange(1.0, 1101)]
    found = spread_quantiles(Sample.from_sorted(x, None))
    np.testing.assert_allclose(found, np.quantile(x[4900:], np.arange(13) / 12), atol=1)
    np.testing.assert_allclose(spread_quantiles(Sample.from_sorted(-x[::-1], None)), -found[::-1])
