"""The paper's tables and formulas."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import lpinf
from lpinf import theory

# Calonico, Cattaneo and Farrell's (2022) rho*: p, then the triangular and Epanechnikov kernels.
BOUNDARY = [
    (0, 0.778, 0.846),
    (1, 0.850, 0.898),
    (2, 0.887, 0.924),
    (3, 0.909, 0.940),
    (4, 0.924, 0.950),
]
INTERIOR = [(1, 0.798, 0.865), (3, 0.867, 0.915), (5, 0.900, 0.938), (7, 0.919, 0.951)]


@pytest.mark.parametrize(
    ("boundary", "p", "tri", "epa"),
    [(True, *row) for row in BOUNDARY] + [(False, *row) for row in INTERIOR],
)
def test_optimal_rho_table(boundary, p, tri, epa):
    found = [theory.optimal_rho(kernel, p, 0, boundary) for kernel in ("tri", "epa", "uni")]
    np.testing.assert_allclose(found, [tri, epa, 1], atol=0.001)


def test_optimal_rho_for_slopes():
    assert theory.optimal_rho("epa", 2, 1) == pytest.approx(0.8953, abs=1e-4)
    assert theory.optimal_rho("tri", 2, 1) == pytest.approx(0.8631, abs=1e-4)


def test_optimal_rho_in_a_fit(df):
    for interior, expected in ((False, [0.898, 0.865]), (True, [0.865, 0.865])):
        frame = lpinf.lprobust(
            "y ~ x", df, [0.5, 5], h=2, rho="optimal", interior=interior
        ).to_frame()
        np.testing.assert_allclose(frame.h / frame.b, expected, atol=0.001)


def test_equivalent_kernel_is_the_known_fourth_order_kernel():
    u = np.linspace(-1, 1, 11)
    np.testing.assert_allclose(
        theory.equivalent_kernel(u), 15 / 32 * (3 - 10 * u**2 + 7 * u**4), atol=1e-12
    )


@pytest.mark.parametrize("boundary", [False, True])
def test_equivalent_kernel_reproduces_polynomials(boundary):
    def moment(power):
        def weight(u):
            return u**power * float(theory.equivalent_kernel(u, "tri", 3, 2, 0.8, boundary))

        return integrate.quad(weight, -1.25, 1.25, points=[-1, 0, 1])[0]

    np.testing.assert_allclose([moment(power) for power in range(5)], [0, 0, 2, 0, 0], atol=1e-7)


@pytest.mark.parametrize(
    ("p", "deriv", "boundary", "smoothness", "zeta"),
    [
        (1, 0, False, np.inf, 4),
        (1, 0, True, np.inf, 3),
        (2, 0, False, np.inf, 4),
        (2, 1, False, np.inf, 5),
        (2, 1, True, 3.5, 3.5),
        (1, 0, False, 3.5, 3.5),
        (1, 0, False, 4.5, 4),
        (1, 0, False, 0.5, 0.5),
    ],
)
def test_rates(p, deriv, boundary, smoothness, zeta):
    assert theory.bias_exponent(p, deriv, boundary, smoothness) == zeta
    assert theory.minimax_rate(p, deriv, boundary, smoothness) == pytest.approx(zeta / (zeta + 1))


def test_smoothness_must_be_positive():
    with pytest.raises(ValueError, match="smoothness must be positive"):
        theory.bias_exponent(1, 0, False, 0)


def test_undersmoothing_exponents():
    cases = [(1, 0, False), (1, 0, True), (2, 0, False), (2, 0, True)]
    assert [theory.bias_exponent(*case, centering="us") for case in cases] == [2, 2, 4, 3]


@pytest.mark.parametrize(("skew", "kurtosis"), [(0, 0), (2, 6), (-0.7, -1)])
def test_expansion_of_a_sample_mean_is_the_classical_one(skew, kurtosis):
    n, z = 60, stats.norm.ppf(0.95)
    # Hall (1992), The Bootstrap and Edgeworth Expansion, q2 for the Studentized mean.
    q2 = z * (kurtosis * (z**2 - 3) / 12 - skew**2 * (z**4 + 2 * z**2 - 3) / 18 - (z**2 + 3) / 4)
    found = theory.coverage_expansion(
        d0=-1 / n, t2=1 / n, skewness=skew / n**0.5, kurtosis=kurtosis / n, alpha=0.1
    )
    assert found.total == pytest.approx(2 * q2 * stats.norm.pdf(z) / n)


def test_bias_term_is_that_of_a_shifted_normal():
    z, shift = stats.norm.ppf(0.975), 0.02
    exact = stats.norm.cdf(z - shift) - stats.norm.cdf(-z - shift) - 0.95
    assert theory.coverage_expansion(bias_ratio=shift).total == pytest.approx(exact, rel=1e-3)


def test_interaction_is_the_simulated_one_for_a_biased_mean():
    n, shift, z = 200, 0.25, stats.norm.ppf(0.975)
    draws = np.random.default_rng(0).standard_exponential((60_000, n), dtype=np.float32)
    error, se = (draws.mean(axis=1) - 1) * n**0.5, draws.std(axis=1)
    up, down = (np.mean(abs(error + bias) <= z * se) for bias in (shift, -shift))
    # The interaction is the one term that changes sign with the bias.
    found = theory.coverage_expansion(skewness=2 / n**0.5, bias_ratio=[shift, -shift])
    np.testing.assert_allclose(found.interaction, [(up - down) / 2, (down - up) / 2], rtol=0.15)
    assert found.total[0] - found.total[1] == pytest.approx(up - down, rel=0.15)


def test_expansion_is_the_manuals_formula():
    d0, c, t2, skew, kurtosis, delta = np.random.default_rng(0).uniform(-0.3, 0.3, (6, 5))
    z = stats.norm.ppf(0.99)
    found = theory.coverage_expansion(
        d0=d0, c=c, t2=t2, skewness=skew, kurtosis=kurtosis, bias_ratio=delta, alpha=0.02
    )
    s = d0 + c * (z**2 - 1) - t2 * (z**2 + 1) / 2
    s += kurtosis * (z**2 - 3) / 6 - skew**2 * (z**4 + 2 * z**2 - 3) / 9
    np.testing.assert_allclose(
        [found.studentization, found.bias, found.interaction],
        stats.norm.pdf(z) * z * np.array([s, -(delta**2), 2 / 3 * delta * skew * z**2]),
    )


@pytest.mark.parametrize(
    ("boundary", "skew", "kurtosis", "expected"),
    [(False, 2, 6, 0.032), (False, 0, 0, -0.004), (True, 0, 0, -0.019), (True, 2, 6, 0.31)],
)
def test_printed_omega4(boundary, skew, kurtosis, expected):
    """The figures are from a separate implementation of the printed formula, at nh = 200."""
    terms = theory.printed_edgeworth_terms(
        1.96, boundary=boundary, density=0.5, skewness=skew, kurtosis=kurtosis
    )
    assert 2 * terms["omega4"] / 200 == pytest.approx(
        expected, abs=0.0005 if abs(expected) < 0.1 else 0.005
    )


@pytest.mark.parametrize(
    ("p", "deriv", "boundary", "centering"), [(2, 1, False, "us"), (2, 2, True, "rbc")]
)
def test_printed_terms_are_the_appendix_line_by_line(p, deriv, boundary, centering):
    z, f, v, skew, kurtosis = 1.3, 0.7, 1.8, -0.9, 2.5
    nodes, weights = np.polynomial.legendre.leggauss(30)
    u, m = ((nodes + 1) / 2, f * weights / 2) if boundary else (nodes, f * weights)
    r = np.vander(u, p + 1 + (centering == "rbc"), increasing=True)
    kr = 0.75 * (1 - u[:, None] ** 2) * r
    g = np.linalg.inv(r.T @ (m[:, None] * kr))
    l0, hat = math.factorial(deriv) * kr @ g[deriv], r @ g @ kr.T
    l1 = -math.factorial(deriv) * np.einsum("a,ja,jb,bc,ic->ij", g[deriv], kr, r, g, kr)
    s2, third, e4 = m @ l0**2 * v, m @ l0**3 * skew * v**1.5, (kurtosis + 3) * v**2
    with_l1 = (m * l0 * v) @ l1 @ (m * l0**2 * v)
    omega4 = [
        third**2 / s2**3 * (z**3 / 3 + 7 * z / 4 + s2 * z * (z**2 - 3) / 4),
        m @ (l0 * np.diag(l1) * v) / s2 * -z * (z**2 - 3) / 2,
        m @ l0**4 * (e4 - v**2) / s2**2 * z * (z**2 - 3) / 8,
        -m @ (l0**2 * np.diag(hat) * v) / s2 * z * (z**2 - 1) / 2,
        -(m * l0**3 * v) @ r @ g @ ((m * l0 * v) @ kr) / s2**2 * z * (z**2 - 1),
        (m * l0**2) @ hat**2 @ (m * v) / s2 * z * (z**2 - 1) / 4,
        (m * l0**2) @ (hat @ (m * l0 * v)) ** 2 / s2**2 * z * (z**2 - 1) / 2,
        m @ l0**4 * e4 / s2**2 * -z * (z**2 - 3) / 24,
        m @ l0**4 * v**2 / s2**2 * z * (z**2 - 1) / 4,
        with_l1 / s2**2 * z * (z**2 - 3),
        with_l1 / s2**2 * -z,
        m @ (l0**2 * v) ** 2 / s2**2 * -z * (z**2 + 1) / 8,
    ]
    expected = {
        "omega1": third / s2**1.5 * (2 * z**2 - 1) / 6,
        "omega2": -(s2**-0.5),
        "omega3": -z / 2,
        "omega4": sum(omega4),
        "omega5": -z / 2 / s2,
        "omega6": third / s2**2 * z**3 / 3,
    }
    errors = {"density": f, "variance": v, "skewness": skew, "kurtosis": kurtosis}
    found = theory.printed_edgeworth_terms(
        z, "epa", p, deriv, boundary, centering=centering, **errors
    )
    assert {name: term / stats.norm.pdf(z) for name, term in found.items()} == pytest.approx(
        expected
    )


@pytest.mark.parametrize("name", ["density", "variance"])
def test_printed_terms_need_a_positive_density_and_variance(name):
    with pytest.raises(ValueError, match="must be positive"):
        theory.printed_edgeworth_terms(1.96, **{name: 0})


def test_rho_is_1_where_no_shorter_interval_can_be_had():
    assert theory.optimal_rho("gau", 1, 0) == theory.optimal_rho("uni", 1, 0) == 1
