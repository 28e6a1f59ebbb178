"""Verdicts name what is wrong, stay quiet where nothing is, and give advice that works."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import SELECTORS, quiet
from statsmodels.datasets import engel

import lpinf

pytestmark = quiet


def sample(curve, n=800, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    return pd.DataFrame({"x": x, "y": curve(x) + rng.normal(size=n)})


def marks(res):
    rows = res.summary().tables[1].data[1:]
    return [row[-1].strip() if row[-1].strip() in "?!" else "" for row in rows]


def test_a_straight_line_is_not_called_biased():
    fits = (lpinf.lprobust("y ~ x", sample(lambda x: 2 * x, seed=seed)) for seed in range(15))
    verdicts = np.array([res.coverage_error().verdict for res in fits])
    assert not (verdicts == "biased").any()
    assert np.mean(verdicts == "ok") > 0.85


@pytest.mark.parametrize("bwselect", SELECTORS)
@pytest.mark.parametrize("deriv", [0, 1])
def test_a_jump_is_named_with_its_place(bwselect, deriv):
    data = sample(lambda x: x + 2 * (x > 0.3))
    res = lpinf.lprobust("y ~ x", data, [0.28, 0.31], bwselect=bwselect, deriv=deriv)
    assert (res.coverage_error().reason == "jump").all()
    assert all(marks(res))
    place = float(re.search(r"at about x = ([\d.]+\d)", res.summary().extra_txt)[1])
    assert place == pytest.approx(0.3, abs=0.02)


def test_a_jump_concerns_only_the_windows_that_hold_it():
    data = sample(lambda x: 3 * (x > 0.3) - 3 * (x > -0.5), 3000)
    res = lpinf.lprobust("y ~ x", data, [-0.9, -0.52, -0.1, 0.32, 0.8], h=0.15)
    assert (res.coverage_error().reason == "jump").tolist() == [False, True, False, True, False]
    assert res.summary().extra_txt.count("near a jump") == 2
    assert "lpinf.rdrobust" in res.summary().extra_txt
    apart = lpinf.lprobust("y ~ x", data, 0.32, h=0.15, subset="x > 0.3")
    assert apart.coverage_error().verdict.item() == "ok"


def test_steep_curves_and_the_effects_of_clusters_are_not_jumps():
    steep = lpinf.lprobust("y ~ x", sample(lambda x: 10 * np.tanh(6 * x), 2000), h=0.3)
    data = sample(np.sin, 2000).sort_values("x").assign(g=np.arange(2000) // 50)
    data["y"] += 2 * np.random.default_rng(0).normal(size=40)[data.g]
    clustered, unaware = (lpinf.lprobust("y ~ x", data, h=0.5, cluster=g) for g in ("g", None))
    assert "jump" not in {*steep.coverage_error().reason, *clustered.coverage_error().reason}
    assert "biased" not in set(clustered.coverage_error().verdict)
    assert "biased" in set(unaware.coverage_error().verdict)


@pytest.mark.parametrize("deriv", [0, 1])
def test_points_in_the_gap_of_engels_incomes_are_marked(deriv):
    data = engel.load_pandas().data
    res = lpinf.lprobust("foodexp ~ income", data, deriv=deriv)
    second, richest = np.sort(data.income)[-2:]
    in_gap = (res.params.index > second) & (res.params.index < richest)
    np.testing.assert_array_equal(res.coverage_error().reason == "gap", in_gap)
    assert all(np.array(marks(res))[in_gap])
    advised = lpinf.lprobust("foodexp ~ income", data, deriv=deriv, grid="quantiles")
    assert "gap" not in set(advised.coverage_error().reason)


def test_the_steps_of_a_coarse_x_are_no_gaps(df):
    res = lpinf.lprobust("y ~ I(x // 3)", df, [0.5, 1.5], h=3)
    assert "gap" not in set(res.coverage_error().reason)


def test_skewness_that_the_window_cannot_support():
    data = sample(np.zeros_like, 1000)
    options = {"eval": np.linspace(-0.8, 0.8, 9), "h": 0.1, "use_t": True}
    normal, skewed = (lpinf.lprobust(f"{y} ~ x", data, **options) for y in ("y", "np.exp(1.3 * y)"))
    assert "skewness" not in set(normal.coverage_error().reason)
    assert np.mean(skewed.coverage_error().reason == "skewness") > 0.5


@pytest.mark.parametrize(
    "options",
    [{}, {"h": 0.6}, {"bwselect": "mse-rot", "deriv": 1}, {"h": 0.04, "bwcheck": 6, "vce": "hc0"}],
    ids=str,
)
def test_advice_works_when_followed(options):
    data, points = sample(lambda x: 2 * np.exp(-30 * x**2) + np.sin(3 * x)), [-1, -0.3, 0, 0.2]
    res = lpinf.lprobust("y ~ x", data, points, **options)
    advice = dict(re.findall(r"(bwselect|interval|use_t)='?([\w-]+)", res.summary().extra_txt))
    assert advice
    assert set(res.coverage_error().verdict) != {"ok"}
    advice = {name: value == "True" or value for name, value in advice.items()}
    followed = lpinf.lprobust("y ~ x", data, points, **options | advice)
    assert set(followed.coverage_error().verdict) == {"ok"}


def test_one_sentence_replaces_the_marks_where_most_points_are_uncertain():
    res = lpinf.lprobust("y ~ x", sample(np.sin), deriv=1, h=2)
    count = np.sum(res.coverage_error().verdict == "uncertain")
    assert count > 15
    assert not any(marks(res))
    assert f"\n{count} of the 30 intervals may be" in res.summary().extra_txt


def test_a_slope_at_a_heap_is_in_doubt_but_not_at_a_common_value_of_a_discrete_x():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(0, 1, 900) * (np.arange(900) >= 200), rng.normal(size=900)

    def reasons(x, points, **options):
        res = lpinf.lprobust(
            "y ~ x", {"x": x, "y": x + noise}, points, bwselect="adaptive", **options
        )
        return (res.coverage_error().reason == "heap").tolist()

    assert reasons(x, [0, 0.5], deriv=1) == [True, False]
    assert reasons(x, [0]) == reasons(x, [0], deriv=1, subset="x > 0") == [False]
    assert reasons(rng.binomial(12, 0.5, 900), [6], deriv=1) == [False]


@pytest.mark.parametrize(("h", "is_gap"), [(0.8, True), (1.5, False)])
def test_a_gaussian_window_reaches_two_bandwidths_into_a_gap(h, is_gap):
    x = np.r_[np.linspace(0, 5, 300), np.linspace(7, 12, 300)]
    data = {"x": x, "y": np.random.default_rng(0).normal(size=600)}
    res = lpinf.lprobust("y ~ x", data, 6, h=h, kernel="gau", bwcheck=None)
    assert (res.coverage_error().reason.item() == "gap") == is_gap
