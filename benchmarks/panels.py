"""Coverage with fixed effects, two-way clusters and serially correlated errors.

python benchmarks/panels.py --replications 500
"""

import warnings
from functools import partial

import numpy as np
from common import markdown, mean_and_worst, parser, pool, show
from scipy import signal

import lpinf

POINTS = np.array([-0.8, 0.0, 0.8])
PANELS = ((100, 6), (30, 20))
SIDE, LENGTH = 40, 2000


def curve(x, deriv=0):
    return np.cos(x) + x / 2 if deriv else np.sin(x) + x**2 / 4


def autoregression(rng, shape, correlation):
    """Return stationary series of variance 1, along the last axis."""
    shocks = rng.normal(size=shape)
    shocks[..., 1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks)


def covers(formula, data, deriv, shift=0.0, **options):
    limits = lpinf.lprobust(formula, data, POINTS, deriv=deriv, **options).conf_int().to_numpy()
    truth = curve(POINTS, deriv) + shift * (deriv == 0)
    return (limits[:, 0] <= truth) & (truth <= limits[:, 1])


def both(formula, data, **options):
    return [covers(formula, data, deriv, **options) for deriv in (0, 1)]


def with_effects(rng, seed):
    for units, years in PANELS:
        unit = np.repeat(np.arange(units), years)
        for kind, source in (("redrawn", rng), ("held fixed", np.random.default_rng(seed))):
            effects = source.normal(size=units)[unit]
            x = effects / 2 + rng.normal(size=len(unit))
            y = curve(x) + effects + autoregression(rng, (units, years), 0.5).ravel()
            data, label = {"x": x, "y": y, "unit": unit}, f"{units} by {years}, {kind}"
            options = {"cluster": "unit", "shift": effects.mean() * (kind == "held fixed")}
            yield (label, "`absorb=`"), both("y ~ x", data, absorb="unit", **options)
            if kind == "redrawn":
                yield (label, "`C(unit)`"), both("y ~ x + C(unit)", data, **options)
                options |= {"absorb": "unit", "bwselect": "adaptive"}
                yield (label, "`absorb=`, adaptive"), both("y ~ x", data, **options)


def two_way(rng, seed):
    firm, year = np.divmod(np.arange(SIDE**2), SIDE)

    def shocks():
        return (rng.normal(size=SIDE)[firm] + rng.normal(size=SIDE)[year]) / 2

    x = np.round(shocks() + rng.normal(size=SIDE**2), 2)
    y = curve(x) + shocks() + x * shocks() / 2 + rng.normal(size=SIDE**2)
    data, label = {"x": x, "y": y, "firm": firm, "year": year}, f"{SIDE} by {SIDE}"
    names = ["firm", "year"]
    yield (label, "clusters of firms alone"), both("y ~ x", data, cluster="firm")
    yield (label, "two-way"), both("y ~ x", data, cluster=names)
    yield (label, "two-way, both absorbed"), both("y ~ x", data, cluster=names, absorb=names)
    yield (label, "two-way, adaptive"), both("y ~ x", data, cluster=names, bwselect="adaptive")


def serial(rng, seed):
    x = np.linspace(-2, 2, LENGTH)
    for correlation in (0.5, 0.9):
        data = {"x": x, "y": curve(x) + autoregression(rng, LENGTH, correlation)}
        label = f"AR(1) of {correlation}"
        yield (label, "default"), both("y ~ x", data)
        yield (label, "HAC"), both("y ~ x", data, vce="hac")
        yield (label, "HAC, adaptive"), both("y ~ x", data, vce="hac", bwselect="adaptive")


def replicate(study, seed, replication):
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    return dict(study(np.random.default_rng([seed, replication + 1]), seed))


STUDIES = {with_effects: "unit effects", two_way: "firm and year shocks", serial: "AR(1) errors"}


def report(results, publish):
    """Show each study's coverage by design and point, and then each call's over all of them."""
    by_call = {}
    for study, shares in results.items():
        rows = []
        for (design, call), by_kind in shares.items():
            rows.append([design, call, *(", ".join(f"{s:.3f}" for s in row) for row in by_kind)])
            by_call.setdefault(f"{STUDIES[study]}: {call}", []).append(by_kind)
        show(study.__name__, markdown(["design", "call", "levels", "slopes"], rows), publish)
    rows = [[call, *map(mean_and_worst, np.hstack(shares))] for call, shares in by_call.items()]
    show("panels", markdown(["", "levels", "slopes"], rows), publish)


def main():
    arguments, results = parser(__doc__, simulates=True).parse_args(), {}
    with pool() as executor:
        for study in STUDIES:
            run = partial(replicate, study, arguments.seed)
            done = list(executor.map(run, range(arguments.replications), chunksize=20))
            results[study] = {key: np.mean([one[key] for one in done], axis=0) for key in done[0]}
    report(results, arguments.publish)


if __name__ == "__main__":
    main()
