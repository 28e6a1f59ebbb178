"""Coverage where x moves little within units, and that of controls under serial correlation.

python benchmarks/linear_part.py
"""

import itertools
import warnings
from functools import partial

import numpy as np
from common import markdown, parser, pool, show
from panels import autoregression, curve

import lpinf

POINTS, ROWS, H = np.array([-0.8, 0.0, 0.8]), 1600, 0.9
WITHIN, SIZES, CORRELATIONS = (0.15, 0.5, 1.0), (4, 20), (-0.7, 0, 0.4, 0.8)
RISES = np.array([[-1, 1, 0], [-1, 0, 1]])


def covers(limits, truth):
    return (limits[:, 0] <= truth) & (truth <= limits[:, 1])


def slopes_and_rises(data, **options):
    """Return the shares of slopes, and of differences between points, that are covered."""
    slopes, levels = (
        lpinf.lprobust("y ~ x", data, POINTS, deriv=deriv, cluster="unit", **options)
        for deriv in (1, 0)
    )
    return (
        covers(slopes.conf_int().to_numpy(), curve(POINTS, 1)).mean(),
        covers(levels.t_test(RISES).conf_int(), RISES @ curve(POINTS)).mean(),
    )


def within_units(seed, within, size, replication):
    """Odd replications have as many singletons again as there are units."""
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    rng, count = np.random.default_rng([seed, size, replication]), ROWS // size
    unit = np.append(np.arange(ROWS) // size, count + np.arange(count * (replication % 2)))
    means, effects = rng.normal(size=(2, 2 * count))[:, unit]
    x = np.sqrt(1 - within**2) * means + within * rng.normal(size=len(unit))
    y = curve(x) + rng.normal(0, 0.3, len(unit))
    plain, data = ({"x": x, "y": one, "unit": unit} for one in (y, y + effects + means))
    return [
        *slopes_and_rises(plain, h=H),
        *slopes_and_rises(data, h=H, absorb="unit"),
        *slopes_and_rises(data, bwselect="adaptive", absorb="unit"),
    ]


def controls_in_time(seed, replication):
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    rng, x, covered = np.random.default_rng([seed, replication]), np.linspace(-2, 2, 1000), []
    for of_errors, of_control in itertools.product(CORRELATIONS, repeat=2):
        z = autoregression(rng, len(x), of_control)
        data = {"x": x, "z": z, "y": curve(x) + z + autoregression(rng, len(x), of_errors)}
        res = lpinf.lprobust("y ~ x + z", data, 0, h=H, vce="hac")
        covered.append(covers(res.controls.conf_int().to_numpy(), 1).item())
    return covered


def main():
    options = parser(__doc__, simulates=True)
    options.set_defaults(replications=300)
    arguments, rows = options.parse_args(), []
    replications = range(arguments.replications)
    with pool() as executor:
        for within, size in itertools.product(WITHIN, SIZES):
            run = partial(within_units, arguments.seed, within, size)
            done = np.array(list(executor.map(run, replications, chunksize=10)))
            for start, singletons in enumerate(("no", "yes")):
                pairs = done[start::2].mean(axis=0).reshape(3, 2)
                cells = [f"{slopes:.3f}, {rises:.3f}" for slopes, rises in pairs]
                rows.append([f"{within:.0%}", size, singletons, *cells])
                print(*rows[-1], flush=True)
        headers = ["sd of x within units", "rows a unit", "singletons", "no effects, fixed h"]
        table = markdown([*headers, "fixed h", "adaptive"], rows)
        show("within_units", table, arguments.publish)
        run = partial(controls_in_time, arguments.seed)
        done = list(executor.map(run, range(2 * arguments.replications), chunksize=10))
    shares = np.mean(done, axis=0).reshape(len(CORRELATIONS), -1)
    rows = [[r, *(f"{s:.3f}" for s in row)] for r, row in zip(CORRELATIONS, shares, strict=True)]
    headers = ["errors' autocorrelation", *(f"control's: {r}" for r in CORRELATIONS)]
    show("controls_in_time", markdown(headers, rows), arguments.publish)


if __name__ == "__main__":
    main()
