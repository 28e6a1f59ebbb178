"""Every selector on a pair of columns: each gives a sound answer, or a refusal that is due."""

import functools
import importlib
import itertools
import traceback
import warnings

import numpy as np
from helpers import SELECTORS

import lpinf

# The data sets that ship with statsmodels.
DATASETS = """anes96 cancer ccard china_smoking co2 committee copper cpunish danish_data elnino
engel fair fertility grunfeld heart interest_inflation longley macrodata modechoice nile randhie
scotland spector stackloss star98 statecrime strikes sunspots""".split()  # noqa: SIM905
CALLS = [{}, {"deriv": 1}, *({"bwselect": name} for name in SELECTORS if name != "imse-dpi")]


@functools.cache
def load(name):
    frame = importlib.import_module(f"statsmodels.datasets.{name}").load_pandas().data
    return frame.select_dtypes("number")


def pairs():
    for name in DATASETS:
        for y, x in itertools.permutations(load(name).columns, 2):
            yield name, y, x


def is_own_refusal(error):
    last = traceback.extract_tb(error.__traceback__)[-1]
    return type(error) is ValueError and "lpinf" in last.filename and last.line.startswith("raise")


def due_refusals(y, x, data, deriv=0, p=None, weights=None, rounding=0.0, **_):
    """Return words of each refusal that the manual promises for these data.

    Values of x count as one if they differ by at most `rounding` times the largest.
    """
    rows = data if weights is None else data[weights > 0]
    rows = rows[rows[y].notna() & rows[x].notna()]
    if rows.empty:
        return ["rows are left"]
    ys, xs = (rows[name].to_numpy(dtype=float) for name in (y, x))
    if np.isinf([ys, xs]).any():
        return ["is infinite"]
    needed, unit = (deriv + 1 if p is None else p) + 2, (np.ptp(xs) or 1) ** deriv
    distinct = 1 + np.sum(np.diff(np.sort(xs)) > rounding * np.abs(xs).max())
    due = {
        f"needs {needed}": distinct < needed,
        "limit of 1e+60": np.abs([ys, xs]).max() > 1e60,
        "limit of 1e-60": any(0 < np.ptp(values) < 1e-60 for values in (ys, xs)),
        "limit of 1e-120": not 1e-120 <= (np.ptp(ys) or 1) / unit <= 1e120,
    }
    return [words for words, holds in due.items() if holds]


def outcome(y, x, data, **options):
    """Return "fitted" or "refused", whichever is due. Anything else raises."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", lpinf.LpinfWarning)
        try:
            res = lpinf.lprobust(f"Q({y!r}) ~ Q({x!r})", data, **options)
        except ValueError as error:
            due = due_refusals(y, x, data, rounding=1e-15, **options)
            if is_own_refusal(error) and any(words in str(error) for words in due):
                return "refused"
            raise
        assert not due_refusals(y, x, data, **options), "a fit where a refusal is due"
        notes, frame = res.summary().extra_txt or "", res.to_frame()
        verdict = res.coverage_error().verdict.to_numpy()
    said = [str(warning.message) for warning in caught]
    assert len(said) == len(set(said))
    assert all(text in notes for text in said)
    assert (np.isfinite(frame[["h", "b"]]) & (frame[["h", "b"]] > 0)).all(axis=None)
    assert not np.isinf(frame.to_numpy(dtype=float)).any()
    assert frame.tau_bc.notna().all() or "Not estimable" in notes
    assert frame[frame.tau_bc.notna()].notna().all(axis=None) or "No standard error" in notes
    assert (frame.se_rb != 0).all() or "noise" in notes
    # Absurd: of rounding size, or a thousand times the range of y with no word of caution.
    spread = np.ptp(data[y].dropna().to_numpy(dtype=float))
    scaled = (
        frame.se_rb
        * np.minimum(frame.h, np.ptp(data[x].dropna().to_numpy(dtype=float)))
        ** options.get("deriv", 0)
    ).to_numpy()
    assert not np.any(scaled > 1e3 * spread) or "is huge" in notes, "a huge standard error"
    tiny = (scaled > 0) & (scaled < 1e-15 * spread)
    assert not np.any(tiny & (verdict == "ok")), "a tiny standard error passes as ok"
    return "fitted"


def check_pair(pair):
    """Return each call's outcome; a fault is given as text."""
    name, y, x = pair
    data, found = load(name), []
    for options in CALLS:
        try:
            found.append(outcome(y, x, data, **options))
        except Exception as error:
            found.append(
                f"{pair} {options}: {error!r} at {traceback.extract_tb(error.__traceback__)[-1]}"
            )
    return found
