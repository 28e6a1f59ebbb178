"""The adaptive interval of a discontinuity beside rdrobust's default, on the same samples.

python benchmarks/cutoff_coverage.py [sharp] [variants] [line] [speed]

It needs the packages that cutoff_designs.py names. The default is computed by lpinf.rdrobust, which
is faster than the package and gives its numbers; only the timings call the package itself.
"""

import contextlib
import io
import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
from common import markdown, mean_and_worst, parser, show
from cutoff_designs import (
    FURTHER,
    FURTHER_STUDIES,
    HELD_OUT,
    HELD_OUT_STUDIES,
    MAIN,
    STUDIES,
    design,
)
from scipy.special import ndtri
from speed import seconds

import lpinf

SELECTORS = ("mserd", "adaptive")
HEADERS = ["default covers", "adaptive covers", "length", "error", "error, to conventional"]
GROUPS = {
    "16 designs, tuned on": MAIN,
    "14 further designs, tuned on": FURTHER,
    "14 designs, held out": HELD_OUT,
    "the 17 real studies among all these": [*STUDIES, *FURTHER_STUDIES, *HELD_OUT_STUDIES],
}


def sample(name, rng, variant):
    """Return a variant's formula, data, options and truth."""
    one = design(name)
    n = int(one.rows * {"a quarter of the rows": 0.25, "five times the rows": 5}.get(variant, 1))
    x, y = one.draw(rng, n)
    right, sd, rank = x >= 0, np.std(y - one.mean(x)), np.tanh(x / x.std())
    if variant == "kink":
        return "y ~ x", {"x": x, "y": y}, {"deriv": 1}, one.truth(1)
    if variant == "fuzzy":
        # Take-up jumps by 0.5, and the trait that decides it moves y too.
        trait = rng.normal(size=n)
        t = 1.0 * (trait < ndtri(0.25 + 0.15 * rank + 0.5 * right))
        y = y - one.truth(0) * right + sd * (t + trait / 2)
        return "y ~ x", {"x": x, "y": y, "t": t}, {"fuzzy": "t"}, sd
    if variant == "covariates and effects":
        z, d, level = rank + rng.normal(size=n), rng.integers(0, 2, n), rng.integers(0, 20, n)
        y = y + sd * (z + d + rng.normal(size=20)[level])
        return "y ~ x + z + d", {"x": x, "y": y, "z": z, "d": d}, {"absorb": level}, one.truth(0)
    if variant == "clusters and weights":
        # Sixty clusters, each of which favours a stretch of x and has an effect on each side.
        g = (x / x.std() + rng.normal(size=n)).argsort().argsort() * 60 // n
        y = y + sd / 3 * (rng.normal(size=60)[g] + rng.normal(size=60)[g] * right)
        options = {"cluster": g, "weights": rng.lognormal(0, 0.5, n)}
        return "y ~ x", {"x": x, "y": y}, options, one.truth(0)
    return "y ~ x", {"x": x, "y": y}, {}, one.truth(0)


def outcomes(name, variant, replications, seed):
    """Return a row for each sample and selector."""
    rng, rows = np.random.default_rng([seed, zlib.crc32(f"{name} {variant}".encode())]), []
    for k in range(replications):
        formula, data, options, truth = sample(name, rng, variant)
        for selector in SELECTORS:
            res = lpinf.rdrobust(formula, data, bwselect=selector, **options)
            low, high = res.conf_int().iloc[0]
            row = {"design": name, "selector": selector, "covers": low <= truth <= high}
            row |= {"length": high - low, "square": (res.params.iloc[0] - truth) ** 2}
            row["square_us"] = (res.to_frame().tau_us[0] - truth) ** 2
            if variant == "fuzzy":
                row["set covers"] = truth in res.anderson_rubin()
            if variant == "sharp" and k % 3 == 0:
                row["verdict"] = res.coverage_error().verdict.iloc[0]
            rows.append(row)
    return pd.DataFrame(rows)


def by_design(rows, covers="covers"):
    """Return each design's coverages, and adaptive's median length and RMSE over the default's."""
    cells = rows.groupby(["selector", "design"], sort=False).agg(
        {covers: "mean", "length": "median", "square": "mean", "square_us": "mean"}
    )
    default, adaptive = (cells.loc[selector] for selector in SELECTORS)
    columns = [default[covers], adaptive[covers], adaptive.length / default.length]
    columns += [np.sqrt(adaptive.square / one) for one in (default.square, default.square_us)]
    return pd.concat(columns, axis=1, keys=HEADERS)


def overall(cells):
    """Return the mean coverages and the geometric means of the ratios, each with its worst."""
    coverages, ratios = np.split(cells.to_numpy().T, [2])
    texts = [f"{np.exp(np.log(one).mean()):.2f} ({one.max():.2f})" for one in ratios]
    return [*map(mean_and_worst, coverages), *texts]


def sharp(replications, seed, publish):
    rows = pd.concat(
        outcomes(name, "sharp", replications, seed) for name in MAIN + FURTHER + HELD_OUT
    )
    cells, method = by_design(rows), f"\n{replications:,} samples of each design.\n"
    lines = [[label, *overall(cells.loc[names])] for label, names in GROUPS.items()]
    show("cutoff_adaptive", markdown(["", *HEADERS], lines) + method, publish)
    lines = [[name, *(f"{v:.3f}" for v in cell)] for name, cell in cells.iterrows()]
    show("cutoff_designs", markdown(["design", *HEADERS], lines) + method, publish)
    verdicts = rows.groupby(["selector", "verdict"]).covers.agg(["size", "mean"])
    lines = [
        [*key, f"{2 * size / rows.verdict.count():.3f}", f"{covers:.3f}"]
        for key, (size, covers) in verdicts.iterrows()
    ]
    headers = ["selector", "verdict", "share of samples", "of which the interval covers"]
    show("cutoff_verdicts", markdown(headers, lines), publish)


def variants(replications, seed, publish):
    lines, replications = [], replications // 3
    for variant in (
        *("a quarter of the rows", "five times the rows", "kink", "fuzzy"),
        *("covariates and effects", "clusters and weights"),
    ):
        rows = pd.concat(outcomes(name, variant, replications, seed) for name in MAIN)
        lines.append([variant, *overall(by_design(rows))])
        if variant == "fuzzy":
            coverages = overall(by_design(rows, "set covers"))[:2]
            lines.append(["fuzzy, Anderson-Rubin", *coverages, "", "", ""])
    method = f"\n{replications:,} samples of each of the 16 designs.\n"
    show("cutoff_variants", markdown(["", *HEADERS], lines) + method, publish)


def line(replications, seed, publish):
    rng, lines = np.random.default_rng(seed), []
    for label, n, decimals, errors in (
        ("normal errors", 500, 12, rng.standard_normal),
        ("skewed errors", 2000, 12, rng.standard_exponential),
        ("x with 21 values", 2000, 1, rng.standard_normal),
    ):
        verdicts = []
        for _ in range(replications):
            x = rng.uniform(-1, 1, n).round(decimals)
            data = {"x": x, "y": 2 * x + (x >= 0) + errors(n)}
            fits = (lpinf.rdrobust("y ~ x", data, bwselect=selector) for selector in SELECTORS)
            verdicts.append([res.coverage_error().verdict.iloc[0] for res in fits])
        shares = [np.mean(np.array(verdicts) == word, axis=0) for word in ("biased", "uncertain")]
        lines.append([label, f"{n:,}", *(f"{share:.3f}" for share in np.ravel(shares))])
    headers = [f"{name}: {word}" for word in ("biased", "uncertain") for name in SELECTORS]
    text = markdown(["a straight line with a jump", "rows", *headers], lines)
    show("cutoff_line", f"{text}\n{replications:,} samples for each line.\n", publish)


def speed(_, seed, publish):
    import rdrobust

    def fit(selector, x, y):
        if selector is None:
            with contextlib.redirect_stdout(io.StringIO()):
                rdrobust.rdrobust(y, x)
        else:
            lpinf.rdrobust("y ~ x", {"x": x, "y": y}, bwselect=selector).conf_int()

    lines = []
    for n, repeats, selectors in ((2000, 41, [*SELECTORS, None]), (1_000_000, 5, SELECTORS)):
        x, y = design("CCT 1").draw(np.random.default_rng(seed), n)
        calls = [partial(fit, selector, x, y) for selector in selectors]
        times = np.median([[seconds(call) for call in calls] for _ in range(repeats)], axis=0)
        lines.append([f"{n:,}", *(f"{one:.3f}" for one in times), ""][:4])
    headers = ["rows", "lpinf's default", "adaptive", "the package rdrobust"]
    method = "\nMedian processor seconds for a call and its interval, on one thread.\n"
    show("cutoff_adaptive_speed", markdown(headers, lines) + method, publish)


def main():
    studies = {study.__name__: study for study in (sharp, variants, line, speed)}
    options = parser(__doc__, simulates=True)
    options.add_argument("studies", nargs="*", default=list(studies))
    options.set_defaults(replications=300)
    arguments = options.parse_args()
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    for name in arguments.studies:
        studies[name](arguments.replications, arguments.seed, arguments.publish)


if __name__ == "__main__":
    main()
