"""Coverage of bands, group differences, controls and densities, at n = 1,000.

python benchmarks/applied.py
"""

import warnings
from functools import partial

import numpy as np
from common import markdown, parser, pool, show
from scipy import stats

import lpinf

N = 1000
POINTS = np.linspace(-0.8, 0.8, 5)
GRID = np.linspace(-1, 1, 30)


def curve(x):
    return np.sin(2 * x) + x**2 / 2


def covers(limits, truth):
    return (limits[0].to_numpy() <= truth) & (truth <= limits[1].to_numpy())


def replicate(seed, replication):
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    rng = np.random.default_rng([seed, replication])
    x, noise = rng.uniform(-1, 1, N), rng.normal(size=N)
    found = {}

    data = {"x": x, "y": curve(x) + noise}
    for label, options in (
        ("default", {}),
        ("`use_t=True`", {"use_t": True}),
        ("ce-dpi", {"bwselect": "ce-dpi"}),
    ):
        band = lpinf.lprobust("y ~ x", data, GRID, **options).conf_band()
        found[f"band over 30 points, {label}"] = [covers(band, curve(GRID)).all()]

    firm, treated = rng.integers(0, 100, N), rng.integers(0, 2, N)
    # Part of a firm's error is common to both groups, and part is the treated's alone.
    shocks = rng.normal(size=(2, 100))[:, firm]
    y = curve(x) + treated * (x / 2 + shocks[0] / 2) + shocks[1] + noise
    data = {"x": x, "y": y, "firm": firm, "treated": treated}
    for label, use_t in (("default", None), ("`use_t=True`", True)):
        groups = lpinf.lprobust("y ~ x", data, POINTS, by="treated", cluster="firm", use_t=use_t)
        difference = groups.difference(1, 0)
        found[f"difference, 100 shared clusters, {label}"] = covers(
            difference.conf_int(), POINTS / 2
        )
        found[f"its band over 5 points, {label}"] = [
            covers(difference.conf_band(), POINTS / 2).all()
        ]

    z, dummy = np.sin(3 * x) + x + rng.normal(size=N), 1.0 * (x + rng.normal(size=N) > 0)
    data = {"x": x, "y": curve(x) + 2 * z - dummy + noise, "z": z, "dummy": dummy}
    res = lpinf.lprobust("y ~ x + z + dummy", data, POINTS)
    found["curve, with controls"] = covers(
        res.conf_int(), curve(POINTS) + 2 * z.mean() - dummy.mean()
    )
    found["coefficients of the 2 controls"] = covers(res.controls.conf_int(), np.array([2, -1]))

    for bwselect in ("imse-dpi", "ce-dpi"):
        res = lpinf.kdrobust("x", {"x": noise}, 1.5 * POINTS, bwselect=bwselect)
        found[f"normal density, {bwselect}"] = covers(res.conf_int(), stats.norm.pdf(1.5 * POINTS))
    return found


def main():
    arguments = parser(__doc__, simulates=True).parse_args()
    with pool() as executor:
        done = list(
            executor.map(
                partial(replicate, arguments.seed), range(arguments.replications), chunksize=20
            )
        )
    rows = [
        [
            label,
            ", ".join(
                f"{share:.3f}" for share in np.mean([found[label] for found in done], axis=0)
            ),
        ]
        for label in done[0]
    ]
    table = markdown(["95% interval or band", "coverage, by point"], rows)
    show("applied", table, arguments.publish)


if __name__ == "__main__":
    main()
