"""Size and power of shape_test, beside binsreg's binstest on the same samples.

pip install binsreg
python benchmarks/shapes.py
"""

import contextlib
import io
import warnings
from functools import partial

import numpy as np
from common import markdown, mean_and_worst, parser, pool, show

import lpinf

SIZES, TESTS = (1000, 10_000), ("lpinf", "binstest")
X = {
    "uniform": lambda rng, n: rng.uniform(0, 1, n),
    "lognormal": lambda rng, n: rng.lognormal(0, 0.8, n) / 3,
}


def bump(x, centre, width):
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


# Each curve, and the shapes that it has. For a one-sided shape it is the least favourable curve.
NULLS = [
    (np.zeros_like, ("constant", "increasing", "decreasing")),
    (lambda x: 5 * x, ("linear", "convex", "concave")),
    (lambda x: 5 * x * (x - 1), (2,)),
]
# False nulls, with a curve whose departure is scaled by (1,000 / n)^0.5.
ALTERNATIVES = {
    "constant, a trend": ("constant", lambda x: 0.4 * np.minimum(x, 1)),
    "constant, a bump": ("constant", lambda x: 0.6 * bump(x, 0.5, 0.05)),
    "linear, a logarithm": ("linear", lambda x: 0.55 * np.log(x + 0.1)),
    "linear, a wave": ("linear", lambda x: 0.25 * np.sin(12 * x)),
    "linear, a step": ("linear", lambda x: 0.6 * (x > 0.4)),
    "quadratic, an S": (2, lambda x: 0.6 * np.tanh(10 * (x - 0.4))),
    "increasing, a late fall": ("increasing", lambda x: -2 * np.abs(np.minimum(x, 1.2) - 0.7)),
    "increasing, a dip": ("increasing", lambda x: x - 0.9 * bump(x, 0.4, 0.06)),
    "convex, a root": ("convex", lambda x: 2 * np.sqrt(x)),
    "concave, an S": ("concave", lambda x: 1.2 * np.tanh(10 * (x - 0.5))),
}


def designs(rng, n):
    """Yield a name, x, the errors, and the clusters."""
    x, skewed, noise = X["uniform"](rng, n), X["lognormal"](rng, n), rng.normal(size=n)
    shock, scattered = rng.normal(size=50), rng.integers(0, 50, n)
    local = np.argsort(np.argsort(skewed * rng.lognormal(0, 0.2, n))) * 50 // n
    yield "uniform x", x, noise, None
    yield "skewed x, unequal variance", skewed, noise * (0.4 + 1.2 * skewed), None
    yield (
        "the same, skewed errors",
        skewed,
        (rng.exponential(size=n) - 1) * (0.4 + 1.2 * skewed),
        None,
    )
    yield "50 clusters", x, 0.7 * (noise + shock[scattered]), scattered
    yield "50 clusters along a skewed x", skewed, 0.7 * (noise + shock[local]), local
    yield "50 clusters, each at one x", x[scattered], 0.7 * (noise + shock[scattered]), scattered


def rejects(shapes, x, y, cluster):
    res = lpinf.LocalPolyRBC(y, x, cluster=cluster).fit(np.median(x), h=np.ptp(x))
    return [res.shape_test(shape).pvalue < 0.05 for shape in shapes]


def binstest_rejects(shape, x, y, cluster):
    from binsreg import binstest

    degree = {"constant": 0, "linear": 1}.get(shape, shape)
    if isinstance(degree, int):
        options, answer = {"testmodelpoly": degree}, "testpoly"
    else:
        deriv, side = 1 + shape.startswith("con"), "RL"[shape in ("decreasing", "concave")]
        options = {"deriv": deriv, f"testshape{side.lower()}": 0}
        answer = f"testshape{side}"
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            found = binstest(y, x, cluster=cluster, simsseed=0, **options)
    except Exception:
        # Its choice of bins sometimes fails, with no class of error of its own.
        return np.nan
    return float(np.squeeze(getattr(found, answer).pval)) < 0.05


def sizes(seed, n, replication):
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    return {
        name: np.hstack([rejects(shapes, x, curve(x) + errors, cluster) for curve, shapes in NULLS])
        for name, x, errors, cluster in designs(np.random.default_rng([seed, n, replication]), n)
    }


def powers(seed, n, replication):
    """Return both tests' rejections of each false null, on the first two designs in turn.

    binstest fails with clusters.
    """
    warnings.simplefilter("ignore")
    drawn = list(designs(np.random.default_rng([seed, n, replication]), n))
    _, x, errors, cluster = drawn[replication % 2]
    found = []
    for shape, curve in ALTERNATIVES.values():
        sample = x, curve(x) * (1000 / n) ** 0.5 + errors, cluster
        found.append([*rejects([shape], *sample), binstest_rejects(shape, *sample)])
    return found


def size_rates(executor, replications, seed):
    """Return, for each n and design, how often each true shape is rejected."""
    rates = {}
    for n, count in zip(SIZES, (replications, replications // 2), strict=True):
        done = list(executor.map(partial(sizes, seed, n), range(count), chunksize=10))
        rates |= {(n, name): np.mean([one[name] for one in done], axis=0) for name in done[0]}
    return rates


def report_size(rates, publish):
    rows = [[f"{n:,}", name, *(f"{rate:.1%}" for rate in row)] for (n, name), row in rates.items()]
    headers = [str(shape).replace("2", "quadratic") for _, shapes in NULLS for shape in shapes]
    show("shape_size_by_design", markdown(["n", "design", *headers], rows), publish)
    rows = []
    for label, clustered in (("independent rows", False), ("clusters", True)):
        names = [name for n, name in rates if n == SIZES[0] and ("cluster" in name) == clustered]
        cells = (mean_and_worst([rates[n, name] for name in names], np.max, ".1%") for n in SIZES)
        rows.append([label, *cells])
    show("shape_size", markdown(["", *(f"n = {n:,}" for n in SIZES)], rows), publish)


def power_rates(executor, replications, seed):
    """Return a row for each false shape, with lpinf's and binstest's rejections at each n."""
    samples = range(replications // 10)
    by_size = (list(executor.map(partial(powers, seed, n), samples)) for n in SIZES)
    return np.hstack([np.nanmean(done, axis=0) for done in by_size])


def report_power(rates, publish):
    rows = [
        [label, *(f"{rate:.0%}" for rate in row)]
        for label, row in zip(ALTERNATIVES, rates, strict=True)
    ]
    headers = [f"{name}, n = {n:,}" for n in SIZES for name in TESTS]
    show("shape_power_by_curve", markdown(["null, and the true curve", *headers], rows), publish)
    rows = [
        [name, *(mean_and_worst(column, spec=".0%") for column in rates.T[k :: len(TESTS)])]
        for k, name in enumerate(TESTS)
    ]
    show("shape_power", markdown(["", *(f"n = {n:,}" for n in SIZES)], rows), publish)


def main():
    options = parser(__doc__, simulates=True)
    options.set_defaults(replications=600)
    arguments = options.parse_args()
    with pool() as executor:
        for rates, report in ((size_rates, report_size), (power_rates, report_power)):
            report(rates(executor, arguments.replications, arguments.seed), arguments.publish)


if __name__ == "__main__":
    main()
