"""Time lpinf.rdrobust against the package rdrobust, which is `pip install rdrobust`.

OPENBLAS_NUM_THREADS=1 python benchmarks/cutoff_speed.py
"""

import contextlib
import io
import sys
import warnings
from importlib.metadata import version

import numpy as np
import pandas as pd
import rdrobust
from common import markdown, parser, show
from speed import MILLION, peak_bytes, seconds

import lpinf


def sample(n, decimals=None):
    """Draw x as Calonico, Cattaneo and Titiunik (2014) do, with a curve that jumps by 1."""
    rng = np.random.default_rng(n)
    x = 2 * rng.beta(2, 4, n) - 1
    x = x if decimals is None else x.round(decimals)
    z, t = rng.normal(size=n), 1.0 * (rng.random(n) < 0.2 + 0.6 * (x >= 0))
    y = np.sin(3 * x) + (x >= 0) + 0.2 * z + rng.normal(0, 0.4, n)
    return pd.DataFrame({"x": x, "y": y, "z": z, "t": t, "g": rng.integers(0, 1000, n)})


def row(label, n, repeats, decimals=None, covariate=False, **options):
    """Time the two calls in turn, so that both meet the same noise; with 0 repeats, lpinf's."""
    data = sample(n, decimals)
    columns = {name: data[v] if name in ("fuzzy", "cluster") else v for name, v in options.items()}

    def ours():
        lpinf.rdrobust("y ~ x" + " + z" * covariate, data, **options)

    def theirs():
        with contextlib.redirect_stdout(io.StringIO()):
            rdrobust.rdrobust(data.y, data.x, covs=data[["z"]] if covariate else None, **columns)

    times = [(seconds(ours), seconds(theirs)) for _ in range(repeats)]
    # A single run of rdrobust is compared with the median of three of lpinf's.
    times += [(seconds(ours), np.nan) for _ in range(3 - repeats)]
    ours_time = np.median([one for one, _ in times])
    their_time = np.median([other for _, other in times[:repeats]]) if repeats else np.nan
    compared = [f"{their_time:.3g}", f"{their_time / ours_time:.3g}"] if repeats else ["", ""]
    cells = [label, f"{n:,}", f"{ours_time:.3g}", *compared, f"{peak_bytes(ours) / 1e6:,.0f}"]
    print(*cells, sep="  ", file=sys.stderr, flush=True)
    return cells


def rows():
    yield row("default", 1000, 51)
    yield row("default", 100_000, 5)
    yield row("default", MILLION, 1)
    yield row('`vce="hc1"`', MILLION, 1, vce="hc1")
    yield row("a covariate", 100_000, 3, covariate=True)
    yield row("fuzzy", 100_000, 3, fuzzy="t")
    yield row("1,000 clusters", 100_000, 3, cluster="g")
    yield row("x with 200 values", 10_000, 3, decimals=2)
    for n in (100_000, MILLION, 4 * MILLION):
        yield row("x with 200 values", n, 0, decimals=2)


def main():
    arguments = parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    theirs = f"rdrobust {version('rdrobust')}, seconds"
    headers = ["call", "n", "lpinf, seconds", theirs, "times as fast", "lpinf's peak MB"]
    show("cutoff_speed", markdown(headers, rows()), arguments.publish)


if __name__ == "__main__":
    main()
