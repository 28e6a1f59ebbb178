"""kdrobust and kdbwselect."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, quiet
from probe import Probe
from scipy import integrate, stats

import lpinf

SHAPES = {
    "epa": (lambda u: 0.75 * (1 - u**2), lambda u: 105 / 16 * (-5 * u**4 + 6 * u**2 - 1), 1 / 5),
    "uni": (lambda u: 0.5 + 0 * u, lambda u: 15 / 4 * (3 * u**2 - 1), 1 / 3),
}
SELECTORS = ["mse-dpi", "imse-dpi", "imse-rot", "ce-rot", "ce-dpi"]


def summands(x, c, h, b, kernel):
    (main, curvature, moment), u = SHAPES[kernel], (x - c) / h
    correction = (h / b) ** 3 * curvature(u * h / b) * (abs(x - c) <= b) * moment / 2
    return (main(u) * (abs(u) <= 1) - correction) / h


@pytest.mark.parametrize("kernel", SHAPES)
@pytest.mark.parametrize("b", [0.8, 1.7])
def test_the_definition(df, kernel, b):
    terms = np.array([summands(df.z.to_numpy(), c, 1.1, b, kernel) for c in (0, 1, 2)])
    res = lpinf.kdrobust("z", df, [0, 1, 2], h=1.1, b=b, kernel=kernel)
    np.testing.assert_allclose(res.params, terms.mean(axis=1))
    np.testing.assert_allclose(res.cov_params(), np.cov(terms, ddof=0) / len(df))
    np.testing.assert_allclose(res.bse**2, terms.var(axis=1) / len(df))
    share = (df.w / df.w.sum()).to_numpy()
    res = lpinf.kdrobust("~ z", df, [0, 1, 2], h=1.1, b=b, kernel=kernel, weights="w", cluster="g")
    scores = np.array([np.bincount(df.g, share * (row - row @ share)) for row in terms])
    np.testing.assert_allclose(res.params, terms @ share)
    np.testing.assert_allclose(res.cov_params(), scores @ scores.T * 25 / 24)
    np.testing.assert_allclose(res.bse**2, np.sum(scores**2, axis=1) * 25 / 24)


@pytest.mark.parametrize("kernel", SHAPES)
def test_bias_correction_against_the_normal_density(kernel):
    x = stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000)
    res, truth = lpinf.kdrobust("x", {"x": x}, 0, h=0.7, kernel=kernel), stats.norm.pdf(0)
    expected = integrate.quad(
        lambda t: summands(t, 0, 0.7, 0.7, kernel) * stats.norm.pdf(t), -0.7, 0.7
    )[0]
    assert res.params.item() == pytest.approx(expected, rel=1e-4)
    assert abs(res.params.item() - truth) < 0.05 * abs(res.us.params.item() - truth)


def test_imse_dpi_averages_squares(df):
    local = lpinf.kdbwselect("z", df, neval=30).to_frame()
    ratio = local.variance_constant.mean() / (4 * len(df) * (local.bias_constant**2).mean())
    assert lpinf.kdbwselect("z", df, 0, bwselect="imse-dpi").to_frame().h.item() == pytest.approx(
        ratio**0.2
    )


@pytest.mark.parametrize("bwselect", SELECTORS)
@pytest.mark.parametrize("kernel", SHAPES)
def test_selectors_follow_the_units(df, bwselect, kernel):
    options = {"neval": 5, "bwselect": bwselect, "kernel": kernel, "weights": "w"}
    before = lpinf.kdrobust("z", df, **options).to_frame()
    after = lpinf.kdrobust("I(2000 + z * 1e6)", df[::-1], **options).to_frame()
    np.testing.assert_allclose(after.h, before.h * 1e6, rtol=1e-6)
    np.testing.assert_allclose(after.se_rb, before.se_rb / 1e6, rtol=1e-6)


@quiet
def test_the_same_conventions_as_regressions(df):
    df.loc[0, "z"] = np.nan
    res = lpinf.kdrobust("z", df)
    assert_same(res, lpinf.kdrobust("z", df[1:]))
    np.testing.assert_allclose(res.params.index, df.z.quantile(np.linspace(0.1, 0.9, 30)))
    assert (res.conf_band()[0] < res.conf_int()[0]).all()
    assert res.coverage_error().predicted_coverage.between(0.5, 1).all()
    assert "1 row was dropped" in res.summary().as_text()
    assert (
        lpinf.kdbwselect("z", df, bwselect="all").to_frame().selector.unique().tolist() == SELECTORS
    )
    groups = lpinf.kdrobust("z", df, by="arm", neval=4)
    np.testing.assert_allclose(
        groups.difference("a", "b").bse ** 2, groups["a"].bse ** 2 + groups["b"].bse ** 2
    )


def test_what_densities_refuse_or_flag(df):
    with pytest.raises(ValueError, match="'epa' or 'uni'"):
        lpinf.kdrobust("z", df, kernel="tri")
    with pytest.raises(ValueError, match="one variable"):
        lpinf.kdrobust("y ~ x", df)
    with pytest.warns(lpinf.MassPointsWarning, match="no density"):
        lpinf.kdrobust("I(g % 3)", df)
    assert "reaches past the data" in lpinf.kdrobust("x", df, 0.2).summary().extra_txt


@pytest.mark.parametrize("rho", [1, 0.6])
def test_predictions_are_the_kernel_sums(route, rho):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"v": rng.lognormal(size=3000), "w": rng.uniform(1, 3, 3000)})
    res = lpinf.kdrobust("~ np.log(v)", frame, neval=3, h=0.7, rho=rho, weights="w")
    new = {"v": [2.0, np.nan, 0.5]}
    u = (np.log(frame.v.to_numpy()) - np.log(new["v"])[:, None]) / 0.7
    plain = 0.75 * (1 - u**2) * (abs(u) <= 1)
    curvature = 105 / 16 * (-5 * (rho * u) ** 4 + 6 * (rho * u) ** 2 - 1) * (abs(rho * u) <= 1)
    for result, summand in ((res.us, plain), (res, plain - rho**3 * curvature / 10)):
        expected = np.average(summand, axis=1, weights=frame.w) / 0.7
        np.testing.assert_allclose(result.predict(new), expected, rtol=1e-10)
        np.testing.assert_allclose(result.get_prediction(new).predicted_mean, expected, rtol=1e-10)


def normal_scores(n):
    return stats.norm.ppf((np.arange(n) + 0.5) / n)


@pytest.mark.parametrize(
    ("centering", "kernel", "h", "rho"),
    [("us", "epa", 0.6, 1), ("rbc", "epa", 2.4, 1.3), ("rbc", "uni", 1.2, 0.7)],
)
def test_estimated_bias_is_that_of_the_normal_density(centering, kernel, h, rho):
    x, points, probe = normal_scores(200_000), [0.0, 1.5], Probe(h)
    options = {"rho": rho, "kernel": kernel, "centering": centering}
    lpinf.kdrobust("x", {"x": x}, points, bwselect=probe, **options)
    # A b without end leaves no correction.
    b = h / rho if centering == "rbc" else np.inf
    terms = np.array([summands(x, c, h, b, kernel) for c in points])
    bias, sd = terms.mean(axis=1) - stats.norm.pdf(points), terms.std(axis=1) / len(x) ** 0.5
    assert (abs(bias / sd) > 1).all()
    np.testing.assert_allclose(probe.bias.sd_of_estimate, sd, rtol=0.01)
    np.testing.assert_allclose(probe.bias.mean, bias / sd, rtol=0.05)
    # The flexible prior, which verdicts use, shrinks more, but must allow for the truth.
    probe = Probe(h, cautious=False)
    res = lpinf.kdrobust("x", {"x": x}, points, bwselect=probe, **options)
    assert (abs(probe.bias.mean - bias / sd) < 3 * probe.bias.variance**0.5).all()
    np.testing.assert_allclose(res.coverage_error().bias_ratio ** 2, probe.bias.mean_square)


@pytest.mark.parametrize("kernel", SHAPES)
def test_studentization_is_that_of_a_mean_of_the_summands(kernel):
    n, points, probe, z = 20_000, [0.0, 1.3], Probe(0.3), stats.norm.ppf(0.975)
    x = normal_scores(n)
    res = lpinf.kdrobust("x", {"x": x}, points, bwselect=probe, rho=0.8, kernel=kernel)
    terms = np.array([summands(normal_scores(10 * n), c, 0.3, 0.375, kernel) for c in points])
    skew, kurtosis = stats.skew(terms, axis=1), stats.kurtosis(terms, axis=1)
    # Hall (1992), The Bootstrap and Edgeworth Expansion, q2 for the Studentized mean.
    q2 = z * (kurtosis * (z**2 - 3) / 12 - skew**2 * (z**4 + 2 * z**2 - 3) / 18 - (z**2 + 3) / 4)
    np.testing.assert_allclose(probe.error, 2 * q2 * stats.norm.pdf(z) / n, rtol=0.02)
    np.testing.assert_allclose(probe.dof, n - 1)
    np.testing.assert_allclose(res.coverage_error().n_eff, n / (kurtosis + 3), rtol=0.02)


@pytest.mark.parametrize(("centering", "zeta"), [("us", 2), ("rbc", 4)])
def test_half_of_a_density_is_lost_at_a_hard_limit(centering, zeta):
    probe, x = Probe(0.2), np.linspace(0, 2, 20_000)
    lpinf.kdrobust("x", {"x": x}, [0, 1, 2], bwselect=probe, centering=centering)
    bias = probe.bias.mean * probe.bias.sd_of_estimate
    np.testing.assert_allclose(bias, [-0.25, 0, -0.25], atol=0.003)
    assert probe.zeta.tolist() == [0, zeta, 0]


@pytest.mark.parametrize("kernel", SHAPES)
def test_plug_ins_are_the_manuals(df, kernel):
    def integral(function):
        return integrate.quad(function, -1, 1)[0]

    def width(curvature):
        fourth = integral(lambda u: u**4 * curvature(u))
        return (integral(lambda u: curvature(u) ** 2) / fourth**2) ** (1 / 9)

    (main, curvature, _), x, n = SHAPES[kernel], df.z.to_numpy(), len(df)
    h = {"epa": 2.34, "uni": 1.843}[kernel] * x.std(ddof=1) * n ** (-1 / 5)
    b = 3.49 * width(curvature) / width(SHAPES["epa"][1]) * x.std(ddof=1) * n ** (-1 / 13)
    points = np.quantile(x, np.linspace(0.1, 0.9, 30))
    plain, corrected = (
        np.array([summands(x, c, h, pilot, kernel).mean() for c in points]) for pilot in (np.inf, b)
    )
    bias, variance = (plain - corrected) / h**2, plain * integral(lambda u: main(u) ** 2)

    def select(name):
        return lpinf.kdbwselect("z", df, kernel=kernel, bwselect=name).to_frame()

    np.testing.assert_allclose(select("imse-rot")[["h", "b"]].iloc[0], [h, b])
    for name, (own_bias, own_variance) in {
        "mse-dpi": (bias, variance),
        "imse-dpi": (np.sqrt(np.mean(bias**2)), variance.mean()),
    }.items():
        found = select(name)
        np.testing.assert_allclose(found.h, (own_variance / (4 * n * own_bias**2)) ** 0.2)
        np.testing.assert_allclose(found.bias_constant, own_bias)
        np.testing.assert_allclose(found.variance_constant, own_variance)


def test_far_from_the_data_the_diagnosis_meets_no_division_by_zero(df):
    with pytest.warns(lpinf.LpinfWarning):
        res = lpinf.kdrobust("x", df, [5, 100], h=1, bwcheck=None)
    assert res.coverage_error().verdict.iloc[1] == "uncertain"
