"""Size and power of shape_test, beside binsreg's binstest on the same samples.

pip install binsreg
python benchmarks/shapes.py
"""

import contextlib
import io
import warnings
from functools import partial

import numpy as np
from common import markdown, parser, pool, show

import lpinf

SIZES = (1000, 10_000)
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


def size_table(executor, replications, seed):
    rows = []
    for n, count in zip(SIZES, (replications, replications // 2), strict=True):
        done = list(executor.map(partial(sizes, seed, n), range(count), chunksize=10))
        for name in done[0]:
            rates = np.mean([found[name] for found in done], axis=0)
            rows.append([f"{n:,}", name, *(f"{rate:.1%}" for rate in rates)])
    headers = [str(shape).replace("2", "quadratic") for _, shapes in NULLS for shape in shapes]
    return markdown(["n", "design", *headers], rows)


def power_table(executor, replications, seed):
    count = replications // 10
    rates = np.hstack(
        [
            np.nanmean(list(executor.map(partial(powers, seed, n), range(count))), axis=0)
            for n in SIZES
        ]
    )
    labels, rates = [*ALTERNATIVES, "mean"], [*rates, rates.mean(axis=0)]
    rows = [
        [label, *(f"{rate:.0%}" for rate in row)] for label, row in zip(labels, rates, strict=True)
    ]
    headers = [f"{name}, n = {n:,}" for n in SIZES for name in ("lpinf", "binstest")]
    return markdown(["null, and the true curve", *headers], rows)


def main():
    options = parser(__doc__, simulates=True)
    options.set_defaults(replications=600)
    arguments = options.parse_args()
    with pool() as executor:
        for name, table in (("shape_size", size_table), ("shape_power", power_table)):
            show(name, table(executor, arguments.replications, arguments.seed), arguments.publish)


if __name__ == "__main__":
    main()
