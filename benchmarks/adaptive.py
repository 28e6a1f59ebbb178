"""Coverage of bwselect="adaptive" with clusters, weights, controls, bands and differences.

python benchmarks/adaptive.py
"""

import warnings
from functools import partial

import numpy as np
from applied import GRID, N, curve
from common import markdown, parser, pool, show

import lpinf

POINTS = np.array([-1, -0.6, -0.2, 0.2, 0.6, 1])


def slope(x):
    return 2 * np.cos(2 * x) + x


def settings(rng):
    """Yield a name, x, the errors, and the further columns that the call takes."""
    x, noise, shock = rng.uniform(-1, 1, N), rng.normal(size=N), rng.normal(size=50)
    scattered, local = (
        rng.integers(0, 50, N),
        np.argsort(np.argsort(x + rng.normal(size=N) / 5)) // 20,
    )
    yield "50 clusters", x, noise + shock[scattered], {"cluster": scattered}
    yield "50 clusters, each in a stretch of x", x, noise + shock[local], {"cluster": local}
    yield (
        "50 clusters, each at one x",
        np.linspace(-1, 1, 50)[local],
        noise + shock[local],
        {"cluster": local},
    )
    weights = rng.lognormal(0, 0.8, N)
    yield "sampling weights", x, noise, {"weights": weights}
    yield "means of cells, weighted by size", x, noise / np.sqrt(weights), {"weights": weights}


def covers(limits, truth):
    return (limits[0].to_numpy() <= truth) & (truth <= limits[1].to_numpy())


def replicate(seed, replication):
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    rng, found = np.random.default_rng([seed, replication]), {}
    for deriv, truth in enumerate((curve, slope)):
        fit = partial(lpinf.lprobust, deriv=deriv, bwselect="adaptive")
        for name, x, errors, options in settings(rng):
            res = fit("y ~ x", {"x": x, "y": curve(x) + errors}, POINTS, **options)
            found[name, deriv] = covers(res.conf_int(), truth(POINTS))
        x, (noise, z), treated = (
            rng.uniform(-1, 1, N),
            rng.normal(size=(2, N)),
            rng.integers(0, 2, N),
        )
        z += x - np.mean(x + z)
        res = fit("y ~ x + z", {"x": x, "y": curve(x) + z + noise, "z": z}, POINTS)
        found["a control", deriv] = covers(res.conf_int(), truth(POINTS))
        band = fit("y ~ x", {"x": x, "y": curve(x) + noise}, GRID).conf_band()
        found["a band over 30 points", deriv] = [covers(band, truth(GRID)).all()]
        groups = fit("y ~ x", {"x": x, "y": curve(x) * (1 + treated) + noise}, POINTS, by=treated)
        found["a difference of two groups", deriv] = covers(
            groups.difference(1, 0).conf_int(), truth(POINTS)
        )
    return found


def main():
    options = parser(__doc__, simulates=True)
    options.set_defaults(replications=300)
    arguments = options.parse_args()
    with pool() as executor:
        done = list(executor.map(partial(replicate, arguments.seed), range(arguments.replications)))
    rows = {}
    for name, deriv in done[0]:
        coverage = np.mean([found[name, deriv] for found in done], axis=0)
        rows.setdefault(name, [name]).extend([f"{coverage.mean():.3f}", f"{coverage.min():.3f}"])
    headers = ["", "levels, mean", "levels, worst", "slopes, mean", "slopes, worst"]
    show("adaptive_applied", markdown(headers, rows.values()), arguments.publish)


if __name__ == "__main__":
    main()
