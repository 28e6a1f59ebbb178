"""How often the verdicts are right: on a straight line, beside a jump, and on rough curves.

python benchmarks/verdicts.py
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import markdown, parser, pool, show
from designs import OTHERS, PAPER, jump, line

import lpinf
from lpinf.simulation import Design, simulate

KIND = {0: "levels", 1: "slopes"}
X = {
    "uniform": lambda rng, n: rng.uniform(-1, 1, n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "lognormal, sd 0.8": lambda rng, n: rng.lognormal(0, 0.8, n),
}
BESIDE_THE_JUMP = (-0.1, -0.05, -0.02, -0.005, 0.01, 0.03, 0.2)


def on_a_line(name, n, seed, replication):
    """Return, for levels and slopes at the default points, any `biased` and the share `ok`."""
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    rng = np.random.default_rng([seed, n, replication])
    x = X[name](rng, n)
    data, found = {"x": x, "y": line(x) + rng.normal(size=n)}, []
    for deriv in KIND:
        verdict = lpinf.lprobust("y ~ x", data, deriv=deriv).coverage_error().verdict
        found += [(verdict == "biased").any(), (verdict == "ok").mean()]
    return found


def straight_line(executor, replications, seed):
    rows = []
    for name in X:
        found = executor.map(
            partial(on_a_line, name, 1000, seed), range(replications), chunksize=20
        )
        rows.append([name, *(f"{share:.1%}" for share in np.mean(list(found), axis=0))])
    headers = [f"{kind}, {what}" for kind in KIND.values() for what in ("any `biased`", "`ok`")]
    return markdown(["x", *headers], rows)


def beside_a_jump(executor, replications, seed):
    names = ["imse-dpi", "mse-dpi", "mse-rot", "ce-rot", "ce-length", "ce-dpi", "adaptive"]
    methods = {
        f"{name} {deriv}": {"bwselect": name, "deriv": deriv} for name in names for deriv in KIND
    }
    design = Design(jump, BESIDE_THE_JUMP, derivatives=[np.zeros_like])
    cells = simulate(
        design,
        800,
        replications // 2,
        methods=methods,
        seed=seed,
        executor=executor,
        diagnostics=True,
    )
    worst = (cells.share_ok * (1 - cells.coverage_if_ok)).fillna(0).groupby(cells.method).max()
    rows = [
        [kind, *(f"{worst[f'{name} {deriv}']:.1%}" for name in names)]
        for deriv, kind in KIND.items()
    ]
    return markdown(["", *names], rows)


def rough_curves(executor, replications, seed):
    methods = {deriv: {"bwselect": "mse-dpi", "deriv": deriv} for deriv in KIND}
    run = partial(simulate, methods=methods, seed=seed, executor=executor, diagnostics=True)
    cells = pd.concat([run(design, 500, replications) for design in (PAPER, *OTHERS)])
    rows = []
    for deriv, own in cells.groupby("deriv"):
        for label, part in (
            ("over 0.93", own[own.coverage > 0.93]),
            ("under 0.6", own[own.coverage < 0.6]),
        ):
            shares = (f"{part[f'share_{word}'].mean():.1%}" for word in ("ok", "biased"))
            rows.append([KIND[deriv], label, len(part), *shares])
    return markdown(["", "true coverage", "cells", "`ok`", "`biased`"], rows)


def main():
    options = parser(__doc__, simulates=True)
    options.set_defaults(replications=300)
    arguments = options.parse_args()
    with pool() as executor:
        for table in (straight_line, beside_a_jump, rough_curves):
            text = table(executor, arguments.replications, arguments.seed)
            show(table.__name__, text, arguments.publish)


if __name__ == "__main__":
    main()
