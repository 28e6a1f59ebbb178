"""Time lpinf, nprobust's Python port and np.argsort in one run.

python benchmarks/speed.py    # the first two rows need `pip install nprobust-pkg`
"""

import compileall
import importlib.util
import platform
import subprocess
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from common import markdown, parser, show

import lpinf

MILLION = 1_000_000
RNG = np.random.default_rng(0)
RANDOM = RNG.random(MILLION)


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def compare(call, unit, repeats):
    """Return the best times of two calls, taken in turn so that both meet the same noise."""
    return np.min([(seconds(call), seconds(unit)) for _ in range(repeats)], axis=0)


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def sample(n, extras=True):
    frame = pd.DataFrame(lpinf.simulation.paper_design().draw(RNG, n))
    if extras:
        frame = frame.assign(
            w=RNG.uniform(0.5, 2, n), few=RNG.integers(0, 50, n), many=RNG.integers(0, n // 10, n)
        )
    return frame


def fit(data, formula="y ~ x", **options):
    return lambda: lpinf.lprobust(formula, data, **options)


def row(label, n, call, own, ratio, target):
    cells = [label, f"{n:,}", f"{own:.3f}", ratio, target, f"{peak_bytes(call) / 1e6:,.0f}"]
    print(*cells, sep="  ", file=sys.stderr, flush=True)
    return cells


def in_sorts(label, n, call, target, repeats=3):
    own, sort = compare(call, lambda: np.argsort(RANDOM), repeats)
    return row(
        label,
        n,
        call,
        own,
        f"{own / sort:.2g} sorts" if own < 10 * sort else f"{own / sort:.0f} sorts",
        f"≤ {target}" if target else "",
    )


def against_the_port(n, target):
    data = sample(n)
    if importlib.util.find_spec("nprobust") is None:
        return row(
            "default", n, fit(data), seconds(fit(data)), "the port is not installed", f"≥ {target}"
        )
    import nprobust

    def ten_fits():
        return [fit(data)() for _ in range(10)]

    ten, port = compare(
        ten_fits, lambda: nprobust.lprobust(data.y.to_numpy(), data.x.to_numpy()), 3
    )
    return row(
        "default",
        n,
        fit(data),
        ten / 10,
        f"{10 * port / ten:.0f} times the port's speed",
        f"≥ {target}",
    )


def ten_million():
    data = sample(10 * MILLION, extras=False)
    own, sort = compare(fit(data), lambda: np.argsort(data.x.to_numpy()), 2)
    memory = peak_bytes(fit(data)) / (16 * len(data))
    return row(
        "default",
        len(data),
        fit(data),
        own,
        f"{own / sort:.1f} times its own sort; {memory:.1f} times x and y in memory",
        "≤ 6; ≤ 10",
    )


def summary_alone(data):
    """Time summary() on fresh results, which have not yet computed their diagnostics."""
    fresh = [fit(data)() for _ in range(6)]
    fresh.pop().summary()
    return lambda: str(fresh.pop().summary())


def importing():
    def start(code):
        return lambda: subprocess.run([sys.executable, "-c", code], check=True)

    # pip compiles what it installs, as it did pandas. A checkout may have no bytecode.
    compileall.compile_dir(lpinf.__path__[0], quiet=1)
    own, base = compare(start("import lpinf"), start("import pandas, patsy"), 9)
    return [
        "`import lpinf`",
        "",
        f"{own:.3f}",
        f"{own / base:.2f} times `import pandas, patsy`",
        "≤ 1.3",
        "",
    ]


def rows():
    small, medium, large = sample(500), sample(100_000), sample(MILLION)
    fit(small, bwselect="ce-dpi")().summary()
    yield against_the_port(500, 30)
    yield against_the_port(5000, 100)
    yield in_sorts("default", MILLION, fit(large), 6, 5)
    yield ten_million()
    for label, options, target in [
        ("slopes", {"deriv": 1}, 12),
        ("weights", {"weights": "w"}, 12),
        ("HC0", {"vce": "hc0"}, 12),
        ("HC1", {"vce": "hc1"}, 12),
        ("`uni`", {"kernel": "uni"}, 12),
        ("`tri`", {"kernel": "tri"}, 12),
        ("HC2", {"vce": "hc2"}, 100),
        ("HC3", {"vce": "hc3"}, 100),
        ("CR1, 50 clusters", {"cluster": "few"}, 100),
        ("CR1, n/10 clusters", {"cluster": "many"}, 100),
        ("CR2, 50 clusters", {"cluster": "few", "vce": "cr2"}, 400),
        ("CR2, n/10 clusters", {"cluster": "many", "vce": "cr2"}, 400),
        ("CR3, 50 clusters", {"cluster": "few", "vce": "cr3"}, 400),
        ("CR3, n/10 clusters", {"cluster": "many", "vce": "cr3"}, 400),
        ("`gau`", {"kernel": "gau"}, 400),
        ("1,000 evaluation points", {"neval": 1000}, 15),
    ]:
        yield in_sorts(label, MILLION, fit(large, **options), target)
    fitted = fit(medium)()
    yield in_sorts("`predict` at every row", len(medium), lambda: fitted.predict(medium), 100)
    for data, selecting, summarising in ((small, 4, 1), (large, 50, 25)):
        yield in_sorts("ce-dpi, 30 points", len(data), fit(data, bwselect="ce-dpi"), selecting)
        yield in_sorts("`summary()`", len(data), summary_alone(data), summarising)
    dummies = fit(medium.assign(state=RNG.integers(0, 201, len(medium))), "y ~ x + C(state)")
    yield in_sorts("200 dummies as controls", len(medium), dummies, None, 2)
    yield importing()


def main():
    arguments = parser(__doc__).parse_args()
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    table = markdown(["call", "n", "seconds", "ratio", "target", "peak MB"], list(rows()))
    sort = min(seconds(lambda: np.argsort(RANDOM)) for _ in range(5))
    versions = (
        f"Python {platform.python_version()}, numpy {np.__version__}, pandas {pd.__version__}"
    )
    show("speed", f"{table}\nOne sort took {1000 * sort:.0f} ms. {versions}.\n", arguments.publish)


if __name__ == "__main__":
    main()
