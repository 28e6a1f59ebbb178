"""The size and power of the manipulation test beside rddensity's, and those of the test of balance.

pip install rddensity
python benchmarks/cutoff_checks.py [manipulation] [balance]
"""

import warnings

import numpy as np
import rddensity
from common import markdown, mean_and_worst, parser, show

import lpinf

ROWS, ALPHA = 2000, 0.05
# The cutoff is 0.
DENSITIES = {
    "uniform": lambda rng: rng.uniform(-1, 1, ROWS),
    "normal, cut 1 sd above its mean": lambda rng: rng.normal(-1, 1, ROWS),
    "two humps": lambda rng: rng.normal(rng.choice([-0.5, 1.5], ROWS), 0.5),
    "skewed: Beta(2, 4)": lambda rng: 2 * rng.beta(2, 4, ROWS) - 1,
    "skewed: lognormal": lambda rng: rng.lognormal(size=ROWS) - 0.5,
    "skewed: exponential": lambda rng: rng.exponential(size=ROWS) - 0.3,
    "whole numbers: test scores": lambda rng: rng.normal(5, 15, ROWS).round(),
    "whole numbers: skewed counts": lambda rng: rng.negative_binomial(4, 0.15, ROWS) - 20.0,
}


def thinned(x, rng):
    """Lose 35% of the rows below the cutoff."""
    return x[(x >= 0) | (rng.random(len(x)) > 0.35)]


def moved(x, rng):
    """Move rows across: 30% of those just below the cutoff, and none from 0.3 sd below it."""
    moves = (x < 0) & (rng.random(len(x)) < 0.3 + x / x.std())
    return np.where(moves, -x - np.all(x % 1 == 0), x)


def rejections(x, rng):
    res = lpinf.rdrobust("y ~ x", {"x": x, "y": rng.normal(size=len(x))})
    return res.manipulation_test().pvalue < ALPHA, rddensity.rddensity(x).test["p_jk"] < ALPHA


def manipulation(replications, seed):
    # A power needs fewer samples than a size, to be known as well as it matters.
    cases = [
        (lambda x, _: x, replications),
        (thinned, replications // 4),
        (moved, replications // 4),
    ]
    shares = []
    for k, draw in enumerate(DENSITIES.values()):
        rng = np.random.default_rng([seed, k])
        outcomes = (
            [rejections(change(draw(rng), rng), rng) for _ in range(n)] for change, n in cases
        )
        shares.append(np.concatenate([np.mean(one, axis=0) for one in outcomes]))
    rows = [[name, *(f"{s:.3f}" for s in row)] for name, row in zip(DENSITIES, shares, strict=True)]
    worst = [np.max] * 2 + [np.min] * 4
    rows.append(["mean (worst)", *map(mean_and_worst, np.transpose(shares), worst)])
    cases = ["size", "power, rows lost", "power, rows moved"]
    headers = ["x", *(header for case in cases for header in (case, "rddensity"))]
    return markdown(headers, rows) + (
        f"\nThe shares rejected at 5%, in {replications:,} samples of {ROWS:,} rows for a size and "
        f"{replications // 4:,} for a power. Both tests see the same samples. Either 35% of the "
        "rows below the cutoff are lost, or up to 30% of those within 0.3 sd move across it.\n"
    )


def covariates(rng, n, shift):
    """Return correlated, curved, skewed and discrete covariates, of which z1 may jump."""
    x, g, e = 2 * rng.beta(2, 4, n) - 1, rng.integers(0, 40, n), rng.normal(size=(5, n))
    z1 = x + e[0]
    return {
        "x": x,
        "y": x + e[4],
        "g": g,
        "z1": z1 + shift * (x >= 0),
        "z2": np.sin(3 * x) + 0.9 * e[0] + 0.45 * e[1],
        "z3": np.exp(x / 2 + 0.7 * e[2]),
        "z4": rng.random(n) < 0.3 + 0.2 * x,
        "z5": x**2 + e[3] + rng.normal(size=40)[g] * (1 + (x >= 0)),
        "holes": np.where(rng.random(n) < 0.2, np.nan, z1 + e[1] / 2),
        "factor": rng.choice(list("abcde"), n, p=[0.4, 0.3, 0.15, 0.1, 0.05]),
    }


FOUR = "z1 + z2 + z3 + z4"
BALANCES = {
    "four covariates": (FOUR, ROWS, {}),
    "500 rows": (FOUR, 500, {}),
    "a factor, and missing values": ("z1 + holes + factor", ROWS, {}),
    "40 clusters": (f"{FOUR} + z5", ROWS, {"cluster": "g"}),
    "adaptive": (FOUR, ROWS, {"bwselect": "adaptive"}),
}


def balance(replications, seed):
    rows = []
    for k, (name, (terms, n, options)) in enumerate(BALANCES.items()):
        rng, row = np.random.default_rng([seed, k]), [name]
        for shift, count in ((0, replications), (0.3, replications // 4)):
            samples = (covariates(rng, n, shift) for _ in range(count))
            tests = (lpinf.rdrobust("y ~ x", data, **options).balance(terms) for data in samples)
            joint, single = np.mean([(t.pvalue < ALPHA, t.pvalues.min() < ALPHA) for t in tests], 0)
            row += [f"{joint:.3f}", *[f"{single:.3f}"] * (not shift)]
        rows.append(row)
    return markdown(["design", "size", "any one covariate rejects", "power"], rows) + (
        f"\nThe shares rejected at 5%, in {replications:,} samples for a size and "
        f"{replications // 4:,} for a power, where one covariate jumps by 0.3 sd.\n"
    )


def main():
    options = parser(__doc__, simulates=True)
    options.add_argument("tables", nargs="*", default=["manipulation", "balance"])
    options.set_defaults(replications=400)
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.tables:
        table = {"manipulation": manipulation, "balance": balance}[name]
        show(f"cutoff_{name}", table(arguments.replications, arguments.seed), arguments.publish)


if __name__ == "__main__":
    main()
