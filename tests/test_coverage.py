"""The coverage expansion, its diagnostics and its selectors."""

import dense
import numpy as np
import pytest
from helpers import COVARIANCES, POINTS, covariance_options, quiet
from scipy import stats

import lpinf
from lpinf.bandwidth import CoverageLength, Tradeoff
from lpinf.coverage.noise import estimate_noise
from lpinf.simulation import Design, paper_design, simulate


def paper_sample(n, seed=0):
    return paper_design().draw(np.random.default_rng(seed), n)


@pytest.mark.parametrize("vce", COVARIANCES)
@pytest.mark.parametrize("centering", ["us", "rbc"])
@pytest.mark.parametrize(("ties", "b"), [(False, 2.6), (True, 1.7)])
def test_expansion_matches_the_dense_quadratic_form(df, vce, centering, ties, b):
    df = df.assign(x=(df.x * 16).round() / 16) if ties else df
    res = lpinf.lprobust(
        "y ~ x", df, POINTS, h=2.1, b=b, deriv=1, weights="w", **covariance_options(vce)
    )
    found, noise = (
        res._fit.estimates[centering].studentization(),
        estimate_noise(res._estimator.sample),
    )
    groups = df.g.to_numpy() if vce.startswith("cr") else None
    for row, c in enumerate(POINTS):
        inside, parts = dense.estimator(
            df.x.to_numpy(),
            c,
            2.1,
            b,
            p=2,
            deriv=1,
            vce=vce,
            weights=df.w.to_numpy(),
            groups=groups,
        )
        (w, matrix), x = parts[centering], df.x[inside]
        sd = np.sqrt(noise.at(noise.variance, x))
        a = w * sd / np.linalg.norm(w * sd)
        units = dense.membership(len(w), None if groups is None else groups[inside])
        scores = units @ (w[:, None] * matrix * sd) / np.linalg.norm(w * sd)
        form = scores.T @ scores
        shape = [a**3 @ noise.at(noise.skewness, x), a**4 @ noise.at(noise.kurtosis, x)]
        np.testing.assert_allclose(
            [
                term[row]
                for term in (found.trace, found.c, found.t2, found.skewness, found.kurtosis)
            ],
            [np.trace(form), a @ form @ a, np.sum(form**2), *(shape if groups is None else [0, 0])],
            rtol=1e-8,
        )


def test_a_sample_mean_has_students_interval(df):
    options = {"p": 0, "h": 100, "kernel": "uni", "vce": "hc1", "centering": "us", "use_t": True}
    y = np.resize([1.0, -1.0], 30) + 5
    res = lpinf.lprobust("y ~ x", {"x": np.arange(30.0), "y": y}, 10, **options)
    assert res.coverage_error().dof.item() == pytest.approx(29)
    expected = stats.t.interval(0.95, 29, y.mean(), stats.sem(y))
    np.testing.assert_allclose(res.conf_int().iloc[0], expected)


def test_noise_moments_are_recovered():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=200_000)
    model = lpinf.LocalPolyRBC(np.sin(5 * x) + (1 + 3 * x) * (rng.exponential(size=len(x)) - 1), x)
    noise, at = estimate_noise(model._model.data.sample), np.array([0.2, 0.5, 0.8])
    np.testing.assert_allclose(
        noise.scale * noise.at(noise.variance, at) ** 0.5, 1 + 3 * at, rtol=0.05
    )
    np.testing.assert_allclose(noise.at(noise.skewness, at), 2, rtol=0.1)
    np.testing.assert_allclose(noise.at(noise.kurtosis, at), 6, rtol=0.2)


@pytest.mark.parametrize("sign", [1, -1])
def test_skewness_of_rare_events_follows_their_local_rate(sign):
    rng = np.random.default_rng(0)
    x, at, rates = rng.uniform(size=1000), np.array([0.1, 0.9]), np.array([0.03, 0.5])
    found = []
    for _ in range(40):
        events = rng.uniform(size=len(x)) < rates[(x > 0.5).astype(int)]
        noise = estimate_noise(lpinf.LocalPolyRBC(7 + sign * 3.0 * events, x)._model.data.sample)
        found.append(noise.at(noise.skewness, at))
    expected = sign * stats.bernoulli.stats(rates, moments="s")
    np.testing.assert_allclose(np.median(found, axis=0), expected, rtol=0.1, atol=0.1)


@quiet
@pytest.mark.parametrize(("deriv", "centering"), [(0, "rbc"), (1, "rbc"), (0, "us")])
def test_bias_ratio_is_the_true_one_where_the_data_show_it(deriv, centering):
    design, data = paper_design(), paper_sample(50_000)
    curve = design.mean(data["x"])
    options = {"eval": design.points, "h": 0.45, "deriv": deriv, "centering": centering}
    res = lpinf.lprobust("y ~ x", data | {"y": curve + (data["y"] - curve) / 30}, **options)
    bias = lpinf.lprobust("y ~ x", data | {"y": curve}, **options).params - design.truth(deriv)
    found, posterior = res.coverage_error(), res._fit.estimates[centering].bias()
    true_ratio = (bias / res.bse).to_numpy()
    assert found.bias_ratio.iloc[3] == pytest.approx(true_ratio[3], rel=0.2)
    assert (
        abs(posterior.mean - true_ratio) < 3 * posterior.variance**0.5 + 0.05 * abs(true_ratio)
    ).all()
    assert found.verdict.iloc[2:4].tolist() == ["biased", "biased"]


def test_the_frame_is_coherent():
    res = lpinf.lprobust(
        "y ~ x", paper_sample(2000), [-0.99, -0.6, 0.2], h=[0.15, 0.15, 0.6], level=90
    )
    frame = res.coverage_error(tau=0.25)
    error = frame.coverage_error
    np.testing.assert_allclose(error, frame.predicted_coverage - 0.9)
    np.testing.assert_allclose(
        error, frame.studentization + frame.bias + frame.interaction, atol=1e-12
    )
    np.testing.assert_allclose(frame.loss, np.where(error < 0, -0.75 * error, 0.25 * error))
    assert frame.verdict.tolist() == ["ok", "ok", "biased"]
    assert frame.boundary.tolist() == [True, False, False]
    assert frame.zeta.tolist() == [3, 4, 4]
    assert frame.rate.tolist() == [0.75, 0.8, 0.8]
    assert "! Biased at x = 0.20" in res.summary().as_text()
    assert "interval='calibrated'" in res.summary().extra_txt


def test_predicted_coverage_is_the_simulated_one_in_a_small_window():
    x = np.linspace(0, 1, 400)
    inside, parts = dense.estimator(x, 0.0, 0.0601, 0.0601, vce="hc0")
    (w, matrix), rng = parts["rbc"], np.random.default_rng(0)
    errors = rng.normal(size=(100_000, inside.sum()))
    simulated = np.mean(abs(errors @ w) <= 1.96 * np.sqrt((errors @ matrix.T) ** 2 @ w**2))
    res = lpinf.LocalPolyRBC(rng.normal(size=400), x).fit([0.0], h=0.0601, vce="hc0")
    assert simulated < 0.88
    assert res.coverage_error().predicted_coverage.item() == pytest.approx(simulated, abs=0.025)


def test_ce_dpi_covers_where_mse_dpi_fails():
    design = Design(paper_design().mean, [0.2])
    methods = {
        name: {"bwselect": name, "rho": "optimal", "interior": True}
        for name in ("mse-dpi", "ce-dpi")
    }
    table = simulate(design, 500, 200, methods=methods, diagnostics=True, seed=1).set_index(
        "method"
    )
    assert table.coverage["mse-dpi"] < 0.65
    assert table.share_ok["mse-dpi"] < 0.1
    assert table.coverage["ce-dpi"] > 0.9


def h_of(data, bwselect, **options):
    return (
        lpinf.lpbwselect("y ~ x", data, [-0.9, 0.0, 0.5], bwselect=bwselect, **options).to_frame().h
    )


def test_selectors_order_as_their_criteria_say():
    data = paper_sample(2000)
    best = h_of(data, "ce-dpi")
    np.testing.assert_allclose(h_of(data, CoverageLength(0)), best, rtol=1e-4)
    assert (best < h_of(data, "ce-length")).all()
    assert (h_of(data, "ce-length") < h_of(data, CoverageLength(0.05))).all()
    assert (h_of(data, "ce-dpi", centering="us") < best).all()
    for options in (
        {"level": 80},
        {"vce": "hc0"},
        {"p": 2},
        {"weights": 1 + data["x"] ** 2},
        {"cluster": np.arange(2000) % 20},
    ):
        assert not np.allclose(h_of(data, "ce-dpi", **options), best, rtol=1e-3)


def test_tradeoff_scales_as_the_formula_says():
    data = paper_sample(2000)
    base = h_of(data, Tradeoff(0.5, 0.15), interior=True)
    # Interior, p = 1: zeta = 4, so H has the power 1 / 10.
    np.testing.assert_allclose(h_of(data, Tradeoff(0.8, 0.15), interior=True) / base, 0.25**0.1)
    np.testing.assert_allclose(h_of(data, Tradeoff(0.5, 0.2), interior=True) / base, 2000**-0.05)
    with pytest.raises(ValueError, match=r"eta must be above 0.1111 and at most 0.2"):
        h_of(data, Tradeoff(eta=0.3), interior=True)


def test_use_t_follows_the_selector(df):
    res = lpinf.lprobust("y ~ x", df, POINTS, bwselect="ce-dpi")
    dof = res.coverage_error().dof
    np.testing.assert_allclose(res.conf_int()[1], res.params + stats.t.ppf(0.975, dof) * res.bse)
    np.testing.assert_allclose(res.pvalues, 2 * stats.t.sf(abs(res.tvalues), dof))
    assert not lpinf.lprobust("y ~ x", df, POINTS, bwselect="ce-dpi", use_t=False).use_t
    assert not lpinf.lprobust("y ~ x", df, POINTS).use_t


@quiet
@pytest.mark.parametrize(
    "options",
    [{}, {"deriv": 1, "rho": 0.8, "kernel": "tri"}, {"kernel": "uni", "weights": "w"}],
    ids=str,
)
@pytest.mark.parametrize("skewed", [False, True])
def test_binning_rows_moves_little(options, skewed, monkeypatch):
    rng, n = np.random.default_rng(2), 8000
    x = rng.lognormal(0, 0.7, n) if skewed else rng.uniform(0, 4, n)
    data = {"x": x, "y": np.sin(2 * x) + rng.normal(size=n), "w": rng.uniform(1, 3, n)}
    points = np.quantile(x, [0, 0.3, 0.7, 0.98])

    def measure():
        h = lpinf.lpbwselect("y ~ x", data, points, bwselect="ce-dpi", **options).to_frame().h
        return h, lpinf.lprobust(
            "y ~ x", data, points, h=1.1, **options
        ).coverage_error().predicted_coverage

    binned = measure()
    monkeypatch.setattr("lpinf.coverage.bins.MOST_UNBINNED", n)
    monkeypatch.setattr("lpinf.coverage.pilot._BINS_PER_INTERVAL", n // 40)
    exact = measure()
    assert not binned[0].equals(exact[0])
    np.testing.assert_allclose(binned[0], exact[0], rtol=0.01)
    np.testing.assert_allclose(binned[1], exact[1], atol=0.002)


def test_ce_dpi_guards_against_bias_at_a_high_level_too():
    design = lpinf.simulation.Design(lambda x: 3 * np.sin(6 * x), [0.25])
    table = lpinf.simulation.simulate(design, 300, 20, bwselect="ce-dpi", level=99.9999999)
    assert table.coverage[0] == 1
