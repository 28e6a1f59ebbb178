"""Seeded draws of an estimand and of options, against dense matrices and invariances.

Faults lie where two options meet. `python test_combinations.py FIRST LAST` runs more draws.
"""

import random
import sys
import traceback
import warnings
from dataclasses import dataclass, replace

import dense_model
import numpy as np
import pandas as pd
import pytest
from helpers import KERNELS, quiet

import lpinf

POINTS = np.array([0.7, 4.0, 8.8])
ESTIMANDS = ["points", "contrast", "average", "shape", "controls"]


class Doubled:
    def adjusted_residuals(self, fit):
        return 2 * fit.residuals


@dataclass(frozen=True)
class Draw:
    """A call, and what is asked of its result."""

    df: pd.DataFrame
    estimand: str
    controls: list
    absorb: list
    cluster: list
    weighted: bool
    by: bool
    options: dict
    points: np.ndarray

    def __repr__(self):
        return repr({key: value for key, value in vars(self).items() if key != "df"})

    def fit(self):
        return lpinf.lprobust(
            " + ".join(["y ~ x", *self.controls]),
            self.df,
            self.points,
            absorb=self.absorb or None,
            cluster=self.cluster or None,
            weights="w" if self.weighted else None,
            by="arm" if self.by else None,
            **self.options,
        )

    def answer(self, res=None):
        """Return a row for each estimate, with its value, its standard error and its limits."""
        if res is None:
            res = self.fit()
            if self.by:
                res = res["a"] if self.estimand == "controls" else res.difference("a", "b")
        if self.estimand == "shape":
            return np.array([[res.shape_test("linear").statistic]])
        if self.estimand == "contrast":
            test = res.t_test([[1, 0, -1]])
            return np.c_[test.effect, test.sd, test.conf_int()]
        if self.estimand == "controls":
            return res.controls.to_frame().loc[["z"], ["coef", "se", "ci_lower", "ci_upper"]].values
        res = res.get_margeff(0.05) if self.estimand == "average" else res
        return np.c_[res.params, res.bse, res.conf_int()]


def sample(rng, has_ties):
    """A panel of 16 firms in 8 states over 12 years, in which both arms have every level."""
    firm, year = np.divmod(np.arange(192), 12)
    x = 10 * ((rng.permutation(192) + rng.uniform(size=192)) / 192) ** rng.uniform(1, 1.3)
    x = np.round(4 * x) / 4 if has_ties else x
    z, shocks = rng.normal(size=192) + x / 5, rng.normal(size=(3, 16))
    y = np.sin(x) + z / 2 + shocks[0, firm] + shocks[1, year] / 2 + shocks[2, firm] * x / 10
    columns = {"x": x, "y": y + rng.exponential(0.3 + x / 20), "z": z, "w": rng.uniform(1, 4, 192)}
    frame = pd.DataFrame(columns).assign(firm=firm, year=year, state=firm // 2)
    arm = np.where((firm + year) % 4 < 2, "a", "b")
    return frame.assign(arm=arm, kind=rng.integers(0, 3, 192), batch=rng.integers(0, 14, 192))


def draw(seed):
    choose = random.Random(seed).choice
    estimand = ESTIMANDS[seed % len(ESTIMANDS)]
    cluster = choose([[], [], [], ["firm"], ["state"], ["batch"], ["firm", "year"]])
    plain = ["nn", "hc0", "hc1", "hc2", "hc3", "hac", lpinf.covariance.HAC(3), Doubled()]
    by_kinds = [plain, ["cr1", "cr1", "cr2", "cr3", Doubled()], ["cr1", "cr1", Doubled()]]
    options = {
        "vce": choose(by_kinds[len(cluster)]),
        "kernel": choose(KERNELS),
        "centering": choose(["rbc", "rbc", "us"]),
        "interval": choose(["plain", "calibrated"]),
        "use_t": choose([False, True]),
        **choose([{"p": 1, "deriv": 0}, {"p": 1, "deriv": 0}, {"p": 2, "deriv": 1}]),
    }
    given = {"h": choose([3.1, 4.6]), "b": choose([3.1, 4.6]), "bwcheck": None}
    options |= choose([given, given, given, {}, {"bwselect": "adaptive"}])
    if "bwselect" in options:
        options |= {"centering": "rbc"}
    return Draw(
        df=sample(np.random.default_rng(seed), choose([False, False, True])),
        estimand=estimand,
        controls=choose([["z"], ["z", "C(kind)"], *[[]] * 2 * (estimand != "controls")]),
        absorb=choose([[], [], ["firm"], ["year"], ["firm", "year"]]),
        cluster=cluster,
        weighted=choose([False, True]),
        by=choose([False, False, True]),
        options=options,
        points=POINTS,
    )


def expected_by_dense_matrices(case):
    """Return the values and standard errors, or None for what the dense version lacks."""
    options, has_part = dict(case.options), bool(case.controls or case.absorb)
    vce, is_difference = options.pop("vce"), case.by and case.estimand != "controls"
    lacks = ["hac", *["cr2", "cr3"] * has_part]
    if "h" not in options or vce in lacks or case.estimand in ("average", "shape"):
        return None
    lags = getattr(vce, "lags", None)
    # Groups stand at the pooled means of the controls, and groups in time share longer lags.
    if isinstance(vce, Doubled) or (
        is_difference and (lags or (has_part and not options["deriv"]))
    ):
        return None
    df = case.df if case.weighted else case.df.assign(w=1.0)
    df = df[df.arm == "a"] if case.by and not is_difference else df
    kinds = ["kind"] * ("C(kind)" in case.controls)
    model = {name: options[name] for name in ("h", "b", "centering", "p", "deriv", "kernel")}
    model |= {"controls": case.controls[:1], "effects": kinds + case.absorb}
    model |= {"cluster": case.cluster, "vce": "hac" if lags else vce}
    groups = [df.arm == "a", df.arm == "b"] if is_difference else [df.x == df.x]
    values, scores = 0, np.zeros((1 if case.estimand == "controls" else 3, len(df)))
    for sign, rows in zip((1, -1), groups, strict=False):
        fit = dense_model.fit(df[rows], POINTS, **model)
        of_gamma = case.estimand == "controls"
        values += sign * (fit.gamma if of_gamma else fit.values)
        scores[:, rows] = sign * (fit.gamma_scores if of_gamma else fit.scores)
    if case.estimand == "contrast":
        if len(case.cluster) == 2:
            # The matrix is first made positive definite.
            return None
        values, scores = values[:1] - values[2:], scores[:1] - scores[2:]
    units = dense_model.together(df.x.values, [df[ids].values for ids in case.cluster], lags)
    return np.c_[values, dense_model.variances(scores, units) ** 0.5]


def in_other_units(case, answer):
    options = case.options | {k: 60 * case.options[k] for k in ("h", "b") if k in case.options}
    df = case.df.eval("y = y / 7").eval("x = 60 * x - 90").eval("z = z * 1000")
    deriv = 1 if case.estimand == "average" else options["deriv"]
    factor = {"shape": 1, "controls": 7000}.get(case.estimand, 7 * 60**deriv)
    other = replace(case, df=df, options=options, points=60 * POINTS - 90)
    return other.answer() * factor, answer


def in_another_order(case, answer):
    return replace(case, df=case.df.sample(frac=1, random_state=0)).answer(), answer


def with_other_labels_and_weights(case, answer):
    labels = {name: "id " + (97 * case.df[name] % 101).astype(str) for name in ("firm", "state")}
    df = case.df.assign(**labels, year=-case.df.year, batch=case.df.batch / 2, w=case.df.w * 1e4)
    return replace(case, df=df, cluster=case.cluster[::-1]).answer(), answer


def in_another_coding(case, answer):
    controls = [term.replace("kind", "kind, Helmert") for term in case.controls]
    dummies = [f"C({name}, Diff)" for name in case.absorb]
    return replace(case, controls=controls + dummies, absorb=[]).answer(), answer


def a_group_and_its_subset(case, _):
    if case.controls or case.absorb:
        # A group's level is at the pooled means, so slopes are compared.
        case = replace(case, options=case.options | {"p": 2, "deriv": 1})
    subset = replace(case, by=False, options=case.options | {"subset": "arm == 'b'"})
    return case.answer(replace(case, by=True).fit()["b"]), subset.answer()


INVARIANCES = [
    in_other_units,
    in_another_order,
    with_other_labels_and_weights,
    in_another_coding,
    a_group_and_its_subset,
]


def check(seed):
    """Check one draw, and tell whether dense matrices could be compared."""
    case = draw(seed)
    answer, expected = case.answer(), expected_by_dense_matrices(case)
    assert np.isfinite(answer).all(), case
    if expected is not None:
        np.testing.assert_allclose(answer[:, :2], expected, 1e-6, err_msg=str(case))
    for invariance in random.Random(-seed).sample(INVARIANCES, 2):
        first, second = invariance(case, answer)
        # A selector's search ends at a tolerance.
        allowed = (1e-6 if "h" in case.options else 1e-4) * second[:, -3:][:, :1]
        assert np.all(abs(first - second) <= allowed), (invariance.__name__, case, first, second)
    return expected is not None


@quiet
@pytest.mark.parametrize("first", range(0, 75, 25))
def test_drawn_combinations(first):
    assert sum(map(check, range(first, first + 25))) > 0


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    outcomes = []
    for seed in range(*map(int, sys.argv[1:])):
        try:
            outcomes.append("dense and invariant" if check(seed) else "invariant")
        except Exception:
            outcomes.append("failed")
            print(seed, draw(seed), traceback.format_exc(-1), flush=True)
    print(pd.Series(outcomes).value_counts())
