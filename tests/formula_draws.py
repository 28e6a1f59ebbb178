"""Random frames and formulas, and what pandas and patsy make of them.

``python tests/formula_draws.py 20000`` checks more draws than the test suite does.
"""

import re
import sys
import warnings
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import pyarrow as pa
import pytest

import lpinf

# So wide a uniform kernel makes the fit that of least squares.
AS_OLS = {"eval": 1, "h": 1e6, "kernel": "uni", "centering": "us", "vce": "hc0"}
SCHOOLS = ["primary", "secondary", "college"]


@dataclass(frozen=True)
class Term:
    code: str
    # The columns that it reads, and those whose missing values it would put in a class.
    reads: str
    classes: str = ""
    by_row: bool = True
    stateful: bool = False


RESPONSES = [
    Term("y", "y"),
    Term("np.log(y)", "y"),
    Term("I(y - z)", "y z"),
    Term("I(1.0 * (y > 4))", "y", "y"),
    Term("whole.y", ""),
    Term("y.diff()", "y"),
]
SMOOTHED = [
    Term("x", "x"),
    Term("Q('x')", "x"),
    Term("np.sqrt(x)", "x"),
    Term("I(x / ten)", "x"),
    Term("center(x)", "x", stateful=True),
    Term("standardize(np.log(x))", "x", stateful=True),
    Term("I(x - x.mean())", "x", by_row=False),
    Term("x.rank()", "x", by_row=False),
    Term("x.shift()", "x", by_row=False),
]
NUMBERS = [
    Term("z", "z"),
    Term("k", "k"),
    Term("I(k ** 2)", "k"),
    Term("I(k - 90)", "k"),
    Term("np.log(z)", "z"),
    Term("z.fillna(0)", "z"),
    Term("patch(z)", "z"),
    Term("np.where(g == 1, z, 0.5)", "g z", "g"),
    Term("I(k * (z > 0))", "k z", "z"),
    Term("g.map(prices)", "g"),
    Term("t.dt.hour", "t"),
    Term("center(z)", "z", stateful=True),
    Term("bs(z, df=3)", "z", stateful=True),
    Term("cr(k, df=3, constraints='center')", "k", stateful=True),
    Term("z.shift()", "z", by_row=False),
    Term("z.groupby(g).shift()", "z g", by_row=False),
    Term("z.groupby(g).transform('mean')", "z g", by_row=False),
    Term("z.groupby(level=0).cumsum()", "z", by_row=None),
    Term("z.rolling(3).mean()", "z", by_row=False),
    Term("I(k / k.max())", "k", by_row=False),
    Term("z.clip(upper=z.quantile(0.8))", "z", by_row=False),
    Term("whole.w", "", by_row=False),
    Term("np.sin(series)", "series"),
    Term("array", "array"),
]
FACTORS = [
    Term("s", "s"),
    Term("e", "e"),
    Term("C(g)", "g"),
    Term("C(g, Sum)", "g"),
    Term("C(s, Treatment('b'))", "s"),
    Term("C(g // 2)", "g"),
    Term("C(b)", "b"),
    Term("I(z > 0)", "z", "z"),
    Term("I(e >= 'secondary')", "e", "e"),
    Term("s.isin(['a', 'c'])", "s", "s"),
    Term("s.str.upper()", "s"),
    Term("C(np.digitize(z, [-0.4, 0.4]))", "z", "z"),
    Term("pd.cut(k, [0, 40, 80, 200])", "k"),
    Term("I(t.dt.hour < 12)", "t", "t"),
    Term("pd.qcut(z, 3)", "z", by_row=False),
    Term("I(z > z.median())", "z", "z", by_row=False),
]


def cast(*dtypes):
    return [lambda column, dtype=dtype: column.astype(dtype) for dtype in dtypes]


def arrow(column):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(column)), column.index)


def whole_numbers(column, dtype):
    return column.astype(dtype.title().replace("Ui", "UI") if column.hasnans else dtype)


FLOATS = [*cast(float, float, "Float64", "float32", object, "double[pyarrow]")]
FLOATS.append(lambda column: column.map(lambda v: Decimal(str(v)), na_action="ignore"))
INTEGERS = [lambda c, t=t: whole_numbers(c, t) for t in ("int64", "int8", "uint8", "uint64")]
INTEGERS += cast(float, "Int64", "int16[pyarrow]", pd.SparseDtype(float))
STORAGE = {
    "x": FLOATS,
    "y": FLOATS,
    "z": FLOATS,
    "k": INTEGERS,
    "g": INTEGERS,
    "s": [*cast(object, "string", "category"), arrow, lambda column: column.fillna(" ")],
    "e": [lambda column: column, arrow],
    "b": cast(object, "boolean", "bool[pyarrow]"),
    "t": [lambda column: column, lambda column: column.dt.as_unit("s"), arrow],
}
INDEXES = [
    lambda d, rng: d,
    lambda d, rng: d.iloc[rng.permutation(len(d))],
    lambda d, rng: d[rng.random(len(d)) < 0.85],
    lambda d, rng: d.set_axis(rng.integers(0, 9, len(d))),
    lambda d, rng: d.set_axis([f"r{k}" for k in rng.permutation(len(d))]),
    lambda d, rng: d.set_axis(pd.MultiIndex.from_arrays([rng.integers(0, 5, len(d)), d.index])),
]


def pick(rng, options):
    return options[rng.integers(len(options))]


def patch(values):
    return values.where(values == values, 0.25)


def draw_frame(rng, n=90):
    """Return a frame in pandas' plainest types."""
    frame = pd.DataFrame(
        {
            "x": rng.uniform(1, 9, n).round(3),
            "y": rng.normal(4, 2, n).round(3),
            "z": rng.normal(0.5, 1, n).round(3),
            "w": rng.normal(size=n),
            "k": rng.integers(1, 120, n),
            "g": rng.integers(0, 4, n),
            "s": pd.Series(rng.choice(list("abc"), n), dtype=object),
            "e": pd.Categorical(rng.choice(SCHOOLS, n), SCHOOLS, ordered=True),
            "b": pd.Series(rng.random(n) < 0.5, dtype=object),
            "t": pd.Timestamp("2020", tz="Asia/Tokyo") + pd.to_timedelta(rng.permutation(n), "h"),
        }
    )
    for name in STORAGE:
        if rng.random() < 0.3:
            frame[name] = frame[name].mask(rng.random(n) < 0.06)
    return pick(rng, INDEXES)(frame, rng)


def draw_terms(rng):
    """Return the response, the smoothed variable, and the factors of each control."""
    # Factors that share a column would mostly be collinear.
    used, controls = set(), []
    for _ in range(rng.integers(0, 4)):
        term = pick(rng, pick(rng, [NUMBERS, FACTORS]))
        if not used & set(term.reads.split() or ["whole"]):
            used |= set(term.reads.split() or ["whole"])
            controls.append((term,))
    smoothed = pick(rng, SMOOTHED)
    if len(controls) > 1 and rng.random() < 0.3:
        controls.append(controls[0] + controls[1])
    elif controls and rng.random() < 0.2:
        controls.append((smoothed, *controls[0]))
    return pick(rng, RESPONSES), smoothed, controls


def expected_design(frame, outside, response, smoothed, controls):
    """Return which rows are used, y, and patsy's design, from columns computed beforehand."""
    terms = list(dict.fromkeys([response, smoothed, *(t for term in controls for t in term)]))
    scope = patsy.EvalEnvironment([outside, vars(patsy.builtins), {"np": np, "pd": pd}])
    values, present, contrasts = {}, {}, {}
    learn = np.ones(len(frame), dtype=bool)
    for term in terms:
        code = term.code
        if term.stateful:
            code = term.reads
        value = scope.eval(code, inner_namespace=frame)
        if hasattr(value, "contrast"):
            value, contrasts[term] = value.data, value.contrast
        values[term] = frame.assign(value=value).value
        present[term] = (
            values[term].notna() & frame[term.classes.split()].notna().all(axis=1)
        ).values
        learn &= present[term] | frame[term.reads.split()].notna().all(axis=1).values
    keep = np.logical_and.reduce(list(present.values()))
    data = {}
    for term in terms:
        column = values[term][keep]
        if term.stateful:
            rows = learn if term is smoothed else learn & present[response] & present[smoothed]
            info = patsy.dmatrix(f"0 + {term.code}", frame[rows], eval_env=scope).design_info
            column = np.asarray(patsy.dmatrix(info, frame[keep]))
        elif term in FACTORS:
            labels = column.astype("category").cat.remove_unused_categories().array
            column = patsy.builtins.C(labels, contrasts.get(term))
        data[term.code] = column
    right = [patsy.Term([patsy.LookupFactor(t.code) for t in term]) for term in controls]
    right = [patsy.INTERCEPT, patsy.Term([patsy.LookupFactor(smoothed.code)]), *right]
    data = {code: np.asarray(v) if isinstance(v, pd.Series) else v for code, v in data.items()}
    return keep, data[response.code], patsy.dmatrix(patsy.ModelDesc([], right), data)


def plain_names(names):
    """Whole numbers name a level as 1, 1.0 or np.int64(1), by how they were stored."""
    return [re.sub(r"np\.\w+\((\d)(\.0)?\)|(\d)\.0|np\.(True)_", r"\1\3\4", name) for name in names]


def check(seed):
    """Compare one draw with patsy, and return what came of it."""
    rng = np.random.default_rng(seed)
    frame = draw_frame(rng)
    response, smoothed, controls = draw_terms(rng)
    right = [smoothed.code, *(":".join(t.code for t in term) for term in controls)]
    formula = f"{response.code} ~ {' + '.join(right)}"
    stored = frame.assign(
        **{name: pick(rng, forms)(frame[name]) for name, forms in STORAGE.items()}
    )
    before = stored.copy(deep=True)
    chosen = (rng.random(len(frame)) < 0.85) | (rng.random() < 0.6)

    # These are in another order than the frame, where their labels allow it.
    whole = frame.iloc[::-1] if frame.index.is_unique else frame
    series, array, ten, prices = (
        whole.w * 3,
        rng.normal(size=len(frame)),
        10,
        {0: 2, 1: 3, 2: 7, 3: 1},
    )
    extra = {"series": series, "array": array}
    outside = {"whole": whole, "ten": ten, "prices": prices, "patch": patch}
    if not frame.index.is_unique:
        outside["whole"] = frame[chosen]
    with np.errstate(all="ignore"):
        keep, y, design = expected_design(
            frame.assign(**extra)[chosen], outside, response, smoothed, controls
        )

    if not np.isfinite(np.c_[y, design]).all():
        with pytest.raises(ValueError, match="infinite"):
            lpinf.lprobust(formula, stored, subset=chosen, **AS_OLS)
        return "infinite"
    try:
        res = lpinf.lprobust(formula, stored, subset=chosen, **AS_OLS)
    except ValueError as error:
        # lpinf's curve could take in any smooth function of x, so it needs more rows than a line.
        scaled = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        crowded = len(y) < 3 * design.shape[1] + 10
        if "collinear" in str(error) and (np.linalg.cond(scaled) > 1e4 or crowded):
            return "collinear"
        raise
    pd.testing.assert_frame_equal(stored, before)

    coef = pd.Series(np.linalg.lstsq(design, y, rcond=None)[0], design.design_info.column_names)
    fitted = np.asarray(design) @ coef.to_numpy()
    assert res.fittedvalues.index.equals(frame.index[chosen][keep]), formula
    assert res.n_dropped == (~keep).sum(), formula
    np.testing.assert_allclose(res.fittedvalues, fitted, atol=1e-6, err_msg=formula)
    if controls:
        coef = coef.drop(["Intercept", smoothed.code])
        assert plain_names(res.controls.params.index) == plain_names(coef.index), formula
        np.testing.assert_allclose(res.controls.params, coef, 1e-5, 1e-6, err_msg=formula)

    rows = rng.choice(len(y), rng.integers(1, 6), replace=False)
    new = pick(rng, [stored, frame]).assign(**extra)[chosen][keep].iloc[rows]
    by_row = [term.by_row for term in [smoothed, *(t for term in controls for t in term)]]
    try:
        found = res.predict(new)
    except ValueError as error:
        if all(by_row) or "depends on the other rows" not in str(error):
            raise
        return "fitted, and predict refused"
    assert False not in by_row, formula
    assert found.index.equals(new.index), formula
    np.testing.assert_allclose(found, fitted[rows], atol=1e-6, err_msg=formula)
    return "fitted and predicted"


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    outcomes = []
    for seed in range(*map(int, sys.argv[1:])):
        try:
            outcomes.append(check(seed))
        except Exception as error:
            outcomes.append("FAILED")
            print(seed, type(error).__name__, *str(error).split()[:50], flush=True)
    print(pd.Series(outcomes).value_counts().to_string())
