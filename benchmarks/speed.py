"""Time lpinf's options against its default call, and that against nprobust's Python port.

OPENBLAS_NUM_THREADS=1 python benchmarks/speed.py    # the port is `pip install nprobust-pkg`
"""

import compileall
import importlib.util
import os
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
OPTIONS = {
    "slopes": {"deriv": 1},
    "weights": {"weights": "w"},
    "HC0": {"vce": "hc0"},
    "HC1": {"vce": "hc1"},
    "`uni`": {"kernel": "uni"},
    "`tri`": {"kernel": "tri"},
    "`gau`": {"kernel": "gau"},
    "1,000 evaluation points": {"neval": 1000},
    "adaptive": {"bwselect": "adaptive"},
    "ce-dpi": {"bwselect": "ce-dpi"},
    "HC2": {"vce": "hc2"},
    "HC3": {"vce": "hc3"},
    **{
        f"{vce.upper()}, {count} clusters": {"cluster": name, "vce": vce}
        for vce in ("cr1", "cr2", "cr3")
        for name, count in (("few", "50"), ("many", "100,000"))
    },
    "two-way clusters, 50 by 100,000": {"cluster": ["few", "many"]},
    "HAC": {"vce": "hac"},
}


def clock():
    """Return the processor time of this process and its children, which others' work leaves out."""
    return time.process_time() + os.times().children_user + os.times().children_system


def seconds(call):
    start = clock()
    call()
    return clock() - start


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


def row(label, n, call, unit, repeats=3):
    """Compare the best times of two calls, taken in turn so that both meet the same noise."""
    own, other = np.min([(seconds(call), seconds(unit)) for _ in range(repeats)], axis=0)
    ratio = f"{own / other:.{'2g' if own < 10 * other else '0f'}}"
    memory = f"{peak_bytes(call) / 1e6:,.0f}" if n else ""
    cells = [label, f"{n:,}" if n else "", f"{own:.3f}", ratio, memory]
    print(*cells, sep="  ", file=sys.stderr, flush=True)
    return cells


def alone(data, method, *arguments):
    """Time a method on fresh results, which have not yet computed their pilot curve."""
    fresh = [fit(data)() for _ in range(4)]
    return lambda: str(getattr(fresh.pop(), method)(*arguments))


def against_others():
    for n in (500, 5000) if importlib.util.find_spec("nprobust") else ():
        import nprobust

        data = sample(n)
        port = lambda data=data: nprobust.lprobust(data.y.to_numpy(), data.x.to_numpy())  # noqa: E731
        yield row("default, over nprobust's Python port", n, fit(data), port)
    for n, repeats in ((MILLION, 5), (10 * MILLION, 2)):
        data = sample(n, extras=False)
        yield row("default, over `np.argsort(x)`", n, fit(data), data.x.to_numpy().argsort, repeats)

    def start(code):
        return lambda: subprocess.run([sys.executable, "-c", code], check=True)

    # pip compiles what it installs, as it did pandas. A checkout may have no bytecode.
    compileall.compile_dir(lpinf.__path__[0], quiet=1)
    label = "`import lpinf`, over `import pandas, patsy`"
    yield row(label, None, start("import lpinf"), start("import pandas, patsy"), 9)


def against_the_default():
    small, medium, large = sample(500), sample(100_000), sample(MILLION)
    for label, options in OPTIONS.items():
        yield row(label, MILLION, fit(large, **options), fit(large))
    for call in (["summary"], ["get_margeff"], ["shape_test", "linear"]):
        yield row(f"`{call[0]}()`", MILLION, alone(large, *call), fit(large))
    fresh = [fit(large, bwselect="adaptive")() for _ in range(3)]
    yield row("`fittedvalues`, adaptive", MILLION, lambda: fresh.pop().fittedvalues, fit(large), 2)
    fitted = fit(medium)()
    yield row("`predict` at every row", len(medium), lambda: fitted.predict(medium), fit(medium))
    states = medium.assign(state=RNG.integers(0, 201, len(medium)))
    for label, call in (
        ("201 levels as `C(state)`", fit(states, "y ~ x + C(state)")),
        ("201 levels absorbed", fit(states, absorb="state")),
    ):
        yield row(label, len(medium), call, fit(medium), 2)
    for name in ("adaptive", "ce-dpi"):
        yield row(name, len(small), fit(small, bwselect=name), fit(small))
    yield row("`summary()`", len(small), alone(small, "summary"), fit(small))


def main():
    arguments = parser(__doc__).parse_args()
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    fit(sample(500), bwselect="ce-dpi")().summary()
    table = markdown(["call", "n", "seconds", "ratio", "peak MB"], list(against_others()))
    versions = (
        f"Python {platform.python_version()}, numpy {np.__version__}, pandas {pd.__version__}"
    )
    show("speed", f"{table}\n{versions}.\n", arguments.publish)
    headers = ["call", "n", "seconds", "default calls", "peak MB"]
    show("speed_of_options", markdown(headers, list(against_the_default())), arguments.publish)


if __name__ == "__main__":
    main()
