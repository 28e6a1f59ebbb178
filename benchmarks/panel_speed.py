"""Time controls and fixed effects against the default call, beside pyfixest's linear fit.

OPENBLAS_NUM_THREADS=1 python benchmarks/panel_speed.py    # needs `pip install pyfixest`
"""

import warnings
from functools import partial

import numpy as np
from common import markdown, parser, show
from speed import MILLION, RNG, fit, peak_bytes, sample, seconds

import lpinf


def units_and_years(n):
    return dict(zip(("unit", "year"), np.divmod(np.arange(n), 10), strict=True))


def crossed(n):
    return {"first": RNG.integers(0, n // 100, n), "second": RNG.integers(0, n // 200, n)}


def workers_and_firms(n):
    """Each year one worker in twenty moves to one of the five firms on either side."""
    moves = RNG.integers(-5, 6, (n // 10, 10)) * (RNG.uniform(size=(n // 10, 10)) < 0.05)
    firm = (RNG.integers(0, n // 100, (n // 10, 1)) + moves.cumsum(axis=1)) % (n // 100)
    return {"worker": np.arange(n) // 10, "firm": firm.ravel()}


def three_effects(n):
    return units_and_years(n) | {"third": RNG.integers(0, n // 200, n)}


def controls(n):
    return {f"z{k}": RNG.normal(size=n) for k in range(30)}


DESIGNS = {
    "100,000 units and 10 years": units_and_years,
    "10,000 by 5,000 levels, crossed at random": crossed,
    "100,000 workers at 10,000 firms, weakly linked": workers_and_firms,
    "units, years and 5,000 random levels": three_effects,
    "30 controls, no clusters": controls,
}


def calls(design, n):
    """Return lpinf's call, the default call on the same rows, and pyfixest's."""
    import pyfixest

    columns = design(n)
    data, terms = sample(n, extras=False).assign(**columns), " + ".join(columns)
    if design is controls:
        linear = partial(pyfixest.feols, f"y ~ x + {terms}", data, "hetero")
        return fit(data, f"y ~ x + {terms}"), fit(data), linear
    first = next(iter(columns))
    data["y"] += sum(RNG.normal(size=codes.max() + 1)[codes] for codes in columns.values())
    linear = partial(pyfixest.feols, f"y ~ x | {terms}", data, {"CRV1": first})
    return fit(data, absorb=list(columns), cluster=first), fit(data), linear


def row(label, design):
    small, _, _ = calls(design, MILLION // 10)
    call, default, linear = calls(design, MILLION)
    own, tenth = np.min([(seconds(call), seconds(small)) for _ in range(2)], axis=0)
    unit, memory = min(seconds(default) for _ in range(5)), peak_bytes(call)
    try:
        theirs = f"{seconds(linear) / unit:.0f}"
    except ValueError:
        theirs = "does not converge"
    growth = f"{own / tenth:.0f}, {memory / peak_bytes(small):.0f}"
    cells = [label, f"{own:.1f}", f"{own / unit:.0f}", theirs, f"{memory / 1e6:,.0f}", growth]
    print(*cells, sep="  ", flush=True)
    return cells


def main():
    arguments = parser(__doc__).parse_args()
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    warnings.filterwarnings("ignore", module="pyfixest")
    for warm_up in calls(crossed, 10_000):
        warm_up()
    headers = ["call", "seconds", "default calls", "pyfixest, linear", "peak MB"]
    headers.append("time and memory over a tenth of the rows")
    rows = [row(*item) for item in DESIGNS.items()]
    show("speed_of_panels", markdown(headers, rows), arguments.publish)


if __name__ == "__main__":
    main()
