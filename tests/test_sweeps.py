"""A seeded slice of the sweep over real data, and the same checks on generated samples."""

import itertools
import random

import numpy as np
import pandas as pd
import pytest
import sweep
from helpers import COVARIANCES, KERNELS, SELECTORS
from hypothesis import given, settings
from hypothesis import strategies as st


@pytest.mark.parametrize("name", sweep.DATASETS)
def test_real_data(name):
    columns = list(sweep.load(name).columns)
    y, x = random.Random(name).sample(columns * (2 if len(columns) == 1 else 1), 2)
    found = sweep.check_pair((name, y, x))
    assert set(found) <= {"fitted", "refused"}
    if "fitted" not in found:
        # Such as a pair with a dummy for x. Every data set must also show fits.
        others = list(itertools.product(columns, repeat=2))
        random.Random(name).shuffle(others)
        others.sort(key=lambda pair: pair[0] == pair[1])
        y, x = next(pair for pair in others if not sweep.due_refusals(*pair, sweep.load(name), 1))
        assert set(sweep.check_pair((name, y, x))) == {"fitted"}


def test_a_refusal_that_is_not_due_is_a_fault(monkeypatch):
    pair = "engel", "foodexp", "income"
    monkeypatch.setattr(sweep, "CALLS", [{"level": 200}, {"p": 1}])
    fault, fitted = sweep.check_pair(pair)
    assert "ValueError" in fault
    assert fitted == "fitted"


X = {
    "smooth": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.integers(0, rng.integers(1, 12), n) + 0.0,
    "gap": lambda rng, n: rng.normal(size=n) + 10.0 ** rng.integers(1, 7) * rng.integers(0, 2, n),
    "outlier": lambda rng, n: np.r_[10.0 ** rng.integers(2, 13), rng.uniform(size=n - 1)],
    "tail": lambda rng, n: rng.lognormal(0, 4, n),
    "spike": lambda rng, n: np.where(rng.uniform(size=n) < 0.85, 40.0, rng.normal(40, 9, n)),
}
Y = {
    "noisy": lambda rng, x: np.sin(x) + rng.normal(size=len(x)),
    "rare": lambda rng, x: 1.0 * (rng.uniform(size=len(x)) < 0.05),
    "step": lambda rng, x: 1.0 * (x > np.median(x)),
    "line": lambda rng, x: 2 - x,
    "outlier": lambda rng, x: np.r_[rng.normal(size=len(x) - 1), 1e12],
    "heavy": lambda rng, x: rng.standard_cauchy(len(x)),
}
WEIGHTS = {
    "none": lambda rng, n: None,
    "mostly zero": lambda rng, n: 1.0 * (rng.uniform(size=n) < 0.3),
    "wild": lambda rng, n: 10.0 ** rng.uniform(-8, 8, n),
    "one giant": lambda rng, n: np.r_[np.ones(n - 1), 1e15],
}
CLUSTERS = {
    "one": lambda rng, x: np.zeros(len(x)),
    "two": lambda rng, x: x > np.median(x),
    "each": lambda rng, x: np.arange(len(x)),
    "by x": lambda rng, x: x,
    "some": lambda rng, x: rng.integers(0, 6, len(x)),
}


def generated_call(seed):
    rng = np.random.default_rng(seed)

    def pick(options):
        return list(options)[rng.integers(len(options))]

    n = pick([2, 3, 4, 5, 8, 20, 60, 300, 1500])
    x = X[pick(X)](rng, n)
    x_scale, y_scale = 10.0 ** rng.choice([-30, -9, 0, 0, 9, 30], 2)
    data = pd.DataFrame({"x": x * x_scale, "y": Y[pick(Y)](rng, x) * y_scale})
    vce, deriv = pick(COVARIANCES + ["nn"] * 4), pick([0, 0, 1, 2])
    return data, {
        "neval": 7,
        "deriv": deriv,
        "p": deriv + pick([0, 1, 1, 2]),
        "kernel": pick(KERNELS),
        "bwselect": pick(SELECTORS),
        "vce": vce,
        "rho": pick([1, 1, 0, "optimal"]),
        "bwcheck": pick([21, 21, None]),
        "weights": WEIGHTS[pick([*WEIGHTS, "none", "none"])](rng, n),
        "cluster": CLUSTERS[pick(CLUSTERS)](rng, x) if "cr" in vce else None,
    }


@settings(max_examples=500)
@given(st.integers(0, 2**32))
def test_generated_samples(seed):
    data, options = generated_call(seed)
    assert sweep.outcome("y", "x", data, **options) in ("fitted", "refused")
