"""What each release offered still works, and gives the same numbers.

This is the one test whose expected values come from lpinf: `reference/release_*.json` hold the
answers of the releases themselves. `python test_release.py NAME`, with that release on the path,
writes them.
"""

import inspect
import json
import sys
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats

import lpinf
from lpinf import kdbwselect, kdrobust, lpbwselect, lprobust

REFERENCE = Path(__file__).parent / "reference"
MODULES = [lpinf, lpinf.bandwidth, lpinf.covariance, lpinf.simulation, lpinf.theory]
SELECTORS = ["mse-dpi", "imse-dpi", "mse-rot", "imse-rot", "ce-rot", "ce-dpi", "ce-length"]
SELECTORS += ["tradeoff"]
DENSITY_SELECTORS = ["mse-dpi", "imse-dpi", "imse-rot", "ce-rot", "ce-dpi"]
COLUMNS = ["h", "b", "N", "tau_us", "tau_bc", "se_us", "se_rb", "ci_lower", "ci_upper"]
POINTS = [0.4, 3.0, 8.5]
# lpinf builds these objects, so their constructors are not public.
BUILT = ("Results", "Report", "Prediction", "Problem", "WindowFit", "Covariance", "Selector")
BUILT += ("MarginalEffects", "ShapeTest")


def sample(n):
    # numpy keeps the streams of this generator fixed, and not those of default_rng.
    rng = np.random.RandomState(n)
    x, firm = rng.uniform(0, 10, n), rng.randint(0, 30, n)
    z = rng.normal(size=n) + x / 5
    y = np.sin(x) + z / 2 + rng.normal(size=30)[firm] / 4 + rng.exponential(0.3 + x / 20)
    columns = {"x": x, "y": y, "z": z, "firm": firm, "w": rng.uniform(0.5, 3, n)}
    day = pd.Timestamp("2020") + pd.to_timedelta(np.round(100 * x), "D")
    frame = pd.DataFrame(columns).assign(arm=rng.choice(["a", "b"], n), day=day)
    return frame.assign(year=rng.randint(0, 12, n))


SMALL, LARGE = sample(400), sample(6000)


class HC4:
    def adjusted_residuals(self, fit):
        assert fit.x.shape == fit.inside.shape
        assert (fit.n_clusters <= fit.nobs).all()
        power = np.minimum(4, fit.leverage * fit.nobs / fit.n_params)
        return fit.residuals / (1 - fit.leverage) ** (power / 2)


class Tripled(lpinf.covariance.HC0):
    def adjusted_residuals(self, fit):
        return 3 * fit.residuals


class Named(lpinf.covariance.Covariance):
    def __init__(self):
        self.name = "named"

    def adjusted_residuals(self, fit):
        return fit.residuals / (1 - fit.leverage)


class Silverman:
    use_t = True

    def select(self, problem):
        spread = np.sqrt(np.cov(problem.x, aweights=problem.weights))
        h = problem.kernel.pilot_constant * spread * len(problem.x) ** -0.2
        return np.clip(h * (problem.p + problem.deriv), problem.floor, problem.cap)


class Halved(lpinf.bandwidth.Selector):
    def select(self, problem):
        found = lpinf.bandwidth.IMSEPlugIn().select(problem)
        return lpinf.bandwidth.Selection(found.h / 2, found.b + problem.y.std())


def of_points(res):
    return [res.to_frame()[COLUMNS], res.pvalues, res.us.conf_int(0.1, "larger")]


def jointly(res):
    contrast, wald, joint = res.t_test("p0 = p2"), res.wald_test(), res.joint_test()
    tests = [contrast.conf_int(), contrast.pvalue, wald.statistic, wald.pvalue, joint.statistic]
    return [*of_points(res), res.cov_params(), res.conf_band(), *tests, joint.pvalue]


def predicted(res):
    new = SMALL.head(3)
    return [*of_points(res), res.predict(new), res.us.get_prediction(new).summary_frame()]


def of_controls(res):
    return [*predicted(res), res.controls.to_frame(), res.fittedvalues[:3], res.resid[:3]]


def of_groups(groups):
    return [groups.to_frame()[COLUMNS], *jointly(groups.difference("a", "b"))]


def of_report(report):
    frame = report.to_frame()
    return [frame.loc[frame.selector.isin(SELECTORS), ["h", "b", "N"]]]


def of_averages(res):
    return [res.get_margeff(trim).summary_frame() for trim in (0, 0.1)]


def of_shapes(res):
    tests = [res.shape_test(shape) for shape in ("linear", "increasing", 6)]
    return [pd.DataFrame({"statistic": [test.statistic for test in tests]}), tests[2].pvalue]


def one_sided(res):
    return [*of_points(res), res.conf_band(alternative="larger")]


def case(read, function=lprobust, formula="y ~ x", data=SMALL, points=POINTS, **options):
    """Return a name, the call, and what is read from its result."""
    shown = {
        key: value if isinstance(value, str | int | float) else type(value).__name__
        for key, value in options.items()
    }
    name = f"{read.__name__} {function.__name__} {formula} {len(data)} {shown}"
    return name, partial(function, formula, data, points, **options), read


def first_calls():
    yield case(of_points, points=None)
    yield case(of_points, formula="y ~ day", points=["2020-06-01", "2021-06-01"], deriv=1)
    for bwselect in [*SELECTORS, Silverman(), Halved(), lpinf.bandwidth.CoverageLength(0.03)]:
        yield case(predicted, bwselect=bwselect)
        yield case(of_points, bwselect=bwselect, deriv=1, weights="w", rho=0)
        yield case(of_points, bwselect=bwselect, p=2, cluster="firm", centering="us", level=90)
        yield case(of_points, data=LARGE, bwselect=bwselect, rho="optimal")
    yield case(of_points, formula="I(1.0 * (y > 2)) ~ x", bwselect="ce-dpi", b=3.0)
    for vce in ["nn", "hc0", "hc1", "hc2", "hc3", HC4(), Tripled(), Named()]:
        yield case(jointly, vce=vce, use_t=True, weights="w")
        yield case(of_points, vce=vce, data=LARGE, cluster="firm")
        yield case(of_points, vce=vce, data=LARGE, deriv=1)
        yield case(of_controls, formula="y ~ x + z + C(arm)", vce=vce)
    for vce in ["cr1", "cr2", "cr3"]:
        yield case(jointly, vce=vce, cluster="firm", use_t=True)
    yield case(of_controls, formula="y ~ x + z", cluster="firm", weights="w", use_t=True)
    biweight = lpinf.Kernel("biweight", lambda u: (1 - u**2) ** 2, 2.78, degree=4)
    for kernel in ["uni", "tri", "gau", biweight]:
        yield case(jointly, kernel=kernel, data=LARGE, subset="z > 0", nnmatch=5)
        yield case(of_points, kernel=kernel, bwselect="ce-dpi", rho="optimal", interior=True)
    for options in ({}, {"use_t": True}, {"cluster": "firm", "use_t": True}):
        yield case(of_groups, by="arm", **options)
        yield case(of_groups, by="arm", formula="y ~ x + z", h=2.5, b=3.0, **options)
        yield case(of_groups, kdrobust, "x", by="arm", **options)
    for bwselect in [*DENSITY_SELECTORS, Silverman()]:
        yield case(predicted, kdrobust, "z", points=None, neval=3, bwselect=bwselect)
        yield case(jointly, kdrobust, "x", bwselect=bwselect, kernel="uni", weights="w", rho=0)
    yield case(of_report, lpbwselect, bwselect="all", bwregul=0.5, imsegrid=9, bwcheck=30)
    yield case(of_report, kdbwselect, "x", bwselect="all", cluster="firm")
    arrays = partial(lpinf.LocalPolyUS, SMALL.y, SMALL[["x", "z"]], 2, 1, "tri", SMALL.w)
    yield "arrays", lambda: arrays().fit(POINTS), of_controls
    formula = partial(lpinf.LocalPolyRBC.from_formula, "y ~ center(x)", SMALL, "z > 0")
    yield "from_formula", lambda: formula().fit(neval=3).model.fit([0.0], h=2), predicted
    table = partial(lpinf.simulation.simulate, n=100, replications=3)
    yield "simulate", table, lambda found: [found[["truth", "coverage", "length", "mean_h"]]]


def second_calls():
    adaptive = {"bwselect": "adaptive"}
    yield case(of_points, points=None, neval=4, **adaptive)
    yield case(of_points, points=None, neval=4, grid="quantiles")
    yield case(predicted, **adaptive)
    yield case(one_sided, deriv=1, **adaptive)
    yield case(jointly, formula="I(1.0 * (y > 2)) ~ x", **adaptive)
    yield case(of_points, formula="y ~ day", points="2021-06-01", deriv=1, per="year")
    dependence = [{"cluster": "firm"}, {"cluster": ["firm", "year"]}, {"vce": "hac"}]
    for options in ({}, {"weights": "w"}, *dependence):
        yield case(jointly, **options, **adaptive)
        yield case(of_points, data=LARGE, deriv=1, **options, **adaptive)
        yield case(of_groups, by="arm", h=2.5, interval="calibrated", use_t=True, **options)
        yield case(of_averages, **options)
        yield case(of_averages, data=LARGE, by="arm", **options)
        yield case(of_shapes, **options)
        yield case(of_controls, formula="y ~ x + z", **options, **adaptive)
        yield case(of_averages, formula="y ~ x + z", **options)
        yield case(predicted, absorb="year", h=2, **options)
    yield case(jointly, vce=lpinf.covariance.HAC(4), use_t=True)
    yield case(jointly, kdrobust, "x", cluster=["firm", "year"])
    yield case(of_shapes, formula="y ~ x + z", data=LARGE)
    for vce in ["cr1", "cr2", "cr3"]:
        panel = {"absorb": ["firm", "year"], "cluster": "firm", "vce": vce, "use_t": True}
        yield case(of_controls, formula="y ~ x + z", data=LARGE, **panel)
        yield case(of_controls, formula="y ~ x + z", cluster="firm", vce=vce)
        yield case(of_points, deriv=1, **panel)
    yield case(of_points, formula="y ~ x + C(firm)", cluster="firm", weights="w", **adaptive)
    yield case(of_groups, data=LARGE, by="arm", absorb="firm", cluster="firm", **adaptive)
    yield case(of_averages, data=LARGE, absorb="firm", cluster="firm")


RELEASES = {"1a6d68f": list(first_calls()), "351efd3": list(second_calls())}

# The calls whose linear part was corrected, as docs/upgrading.md lists them. Each has all the words
# of one entry in its name.
CORRECTED = [
    *(("+ z", vce) for vce in ("HC4", "Tripled", "Named", "hac")),
    ("absorb", "hac"),
    ("'absorb': 'list'",),
    ("'absorb': 'firm'",),
    ("C(firm)",),
    ("of_shapes", "+ z 6000"),
]
STANDARD_ERRORS = {
    "tau_us": "se_us",
    "tau_bc": "se_rb",
    "mean": "mean_se",
    "coef": "se",
    "dy/dx": "Std. Err.",
}


def pinned_calls(corrected):
    return [
        pytest.param(release, name, *rest, id=name)
        for release, calls in RELEASES.items()
        for name, *rest in calls
        if any(all(word in name for word in words) for words in CORRECTED) == corrected
    ]


def outputs(call, read):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lpinf.LpinfWarning)
        return read(call())


def numbers(call, read):
    return np.concatenate([np.asarray(part, float).ravel() for part in outputs(call, read)])


def arguments(function):
    found = inspect.signature(function).parameters.values()
    return [[one.name, one.kind.name, default_of(one)] for one in found if one.name[0] != "_"]


def default_of(parameter):
    if parameter.default is parameter.empty:
        return "required"
    return (
        repr(parameter.default) if isinstance(parameter.default, str | int | float | None) else ""
    )


def interface():
    """Return the arguments of each public name, or None if it takes none."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_called = callable(value) and not name.endswith((*BUILT, "Warning"))
            found[path] = arguments(value) if is_called else None
            for member in dir(value) if inspect.isclass(value) else ():
                if not member.startswith("_") and not hasattr(Warning, member):
                    method = getattr(value, member)
                    is_method = inspect.isfunction(method) or inspect.ismethod(method)
                    found[f"{path}.{member}"] = arguments(method) if is_method else None
    return found


@cache
def pinned(release):
    return json.loads((REFERENCE / f"release_{release}.json").read_text("utf-8"))


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_and_argument_remains(release):
    now = interface()
    assert set(pinned(release)["interface"]) <= set(now)
    for name, old in pinned(release)["interface"].items():
        if old is None:
            continue
        new = now[name]
        by_position = [argument for argument in old if argument[1].startswith("POSITIONAL")]
        assert new[: len(by_position)] == by_position, name
        assert all(argument in new for argument in old), name
        assert all(argument in old or argument[2] != "required" for argument in new), name


@pytest.fixture
def exact_t_quantiles(monkeypatch):
    """Add a Newton step to scipy's: 1.11 gives nine digits, too few for a limit near zero."""
    rough = scipy.special.stdtrit

    def exact(dof, tail):
        quantile = rough(dof, tail)
        excess = scipy.special.stdtr(dof, quantile) - tail
        return quantile - excess / scipy.stats.t.pdf(quantile, dof)

    monkeypatch.setattr(scipy.special, "stdtrit", exact)


@pytest.mark.usefixtures("exact_t_quantiles")
@pytest.mark.parametrize(("release", "name", "call", "read"), pinned_calls(corrected=False))
def test_the_same_call_gives_the_same_numbers(release, name, call, read):
    expected = np.array(pinned(release)["numbers"][name], float)
    np.testing.assert_allclose(numbers(call, read), expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(("release", "name", "call", "read"), pinned_calls(corrected=True))
def test_a_corrected_call_moves_by_a_tenth_of_a_standard_error(release, name, call, read):
    parts = outputs(call, read)
    ends = np.cumsum([np.size(part) for part in parts])
    *before, rest = np.split(np.array(pinned(release)["numbers"][name], float), ends)
    assert not len(rest)
    for new, values in zip(parts, before, strict=True):
        if not isinstance(new, pd.DataFrame):
            continue
        old = pd.DataFrame(values.reshape(new.shape), new.index, new.columns)
        for column in {"h", "b", "statistic"} & set(new):
            np.testing.assert_allclose(new[column], old[column], 0.01)
        for estimate in set(STANDARD_ERRORS) & set(new):
            se = STANDARD_ERRORS[estimate]
            assert all(abs(new[estimate] - old[estimate]) <= old[se] / 10)
            # The releases left the controls' share out of this user's tripled residuals.
            if "Tripled" not in name:
                np.testing.assert_allclose(new[se], old[se], 0.05)


@pytest.mark.parametrize("release", RELEASES)
def test_no_call_was_dropped(release):
    assert [name for name, _, _ in RELEASES[release]] == list(pinned(release)["numbers"])


def test_what_objects_offer_beside_their_classes():
    res, density = lprobust("y ~ x", SMALL, POINTS, h=2), kdrobust("x", SMALL, 5)
    assert isinstance(res.model, lpinf.LocalPolyRBC)
    assert (res.model.endog_names, res.model.exog_names[1]) == ("y", "x = 3.0")
    assert (density.model.kernel.name, density.model.exog_names) == ("epanechnikov", ["x = 5"])
    assert (res.vce, res.bwselect, density.vce) == ("NN(3)", "manual", "HC0")
    assert lpinf.LocalPolyUS(SMALL.y, SMALL[["x", "z"]]).exog_names == ["x", "z"]
    assert isinstance(HC4(), lpinf.covariance.Covariance)
    assert isinstance(Silverman(), lpinf.bandwidth.Selector)
    assert lpinf.covariance.NN(4) == lpinf.covariance.NN(matches=4)
    assert " ".join(res.coverage_error()).startswith(
        "predicted_coverage verdict coverage_error studentization bias interaction bias_ratio "
        "n_eff dof boundary zeta rate loss"
    )


if __name__ == "__main__":
    calls = RELEASES[sys.argv[1]]
    answers = {name: [float(f"{v:.10g}") for v in numbers(*rest)] for name, *rest in calls}
    sections = [
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for title, entries in (("interface", interface()), ("numbers", answers))
    ]
    path = REFERENCE / f"release_{sys.argv[1]}.json"
    path.write_text("{" + ",\n".join(sections) + "}\n", "utf-8")
