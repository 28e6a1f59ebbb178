"""Block sums give what sums over rows give, and nothing needs a large allocation."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from helpers import KERNELS, covariance_options, quiet

import lpinf
from lpinf.smoothing import routes, sweep, windows

N = 12_000
HOSTILE = {
    "years": lambda rng: 1990 + 30 * rng.uniform(size=N),
    "epoch seconds": lambda rng: 1.7e9 + 3600 * rng.uniform(size=N),
    "long tail": lambda rng: rng.lognormal(0, 2.5, N),
    "heavy ties": lambda rng: rng.poisson(30, N) + 0.0,
    "narrow in wide": lambda rng: np.r_[
        5 + 1e-5 * rng.uniform(size=N - 50), rng.uniform(-1e3, 1e3, 50)
    ],
    "two clumps": lambda rng: rng.normal(size=N) + 1e4 * rng.integers(0, 2, N),
}
OPTIONS = [
    {},
    {"deriv": 1, "weights": "w", "rho": 0},
    {"vce": "hc0", "rho": 0.6},
    {"vce": "hc1", "weights": "w", "p": 2, "bwselect": "mse-dpi"},
]
SWEPT = [
    {"vce": "hc2", "weights": "w", "rho": 0.6},
    {"vce": "hc3", "deriv": 1},
    {"vce": "hac", "weights": "w"},
    {"cluster": "many", "weights": "w", "rho": 0},
    {"cluster": "local", "vce": "cr2", "p": 2, "bwselect": "mse-dpi"},
]


@pytest.fixture
def small_sweeps(monkeypatch):
    """Let a small sample have many swept blocks, in several stretches."""
    monkeypatch.setattr(sweep, "SWEPT_BLOCK_ROWS", 128)
    monkeypatch.setattr(sweep, "STRETCH_BLOCKS", 40)


def hostile(kind):
    rng = np.random.default_rng(5)
    x = HOSTILE[kind](rng)
    rank = x.argsort().argsort() / N
    data = {"x": x, "y": np.sin(4 * rank) + rng.normal(size=N), "w": rng.uniform(0.1, 5, N)}
    data |= {"many": rng.integers(0, N // 3, N), "local": 200 * rank // 1 + rng.integers(0, 9, N)}
    return data, np.quantile(x, [0.01, 0.2, 0.45, 0.8, 0.99])


def both_routes(monkeypatch, *args, **kwargs):
    monkeypatch.setattr(routes, "MIN_TOTAL_FOR_BLOCKS", 0)
    by_blocks = lpinf.lprobust(*args, **kwargs).to_frame()
    monkeypatch.setattr(routes, "MIN_ROWS_FOR_BLOCKS", 10**9)
    by_rows = lpinf.lprobust(*args, **kwargs).to_frame()
    scale = ["h", "b", "N", "se_us", "se_rb"]
    np.testing.assert_allclose(by_blocks[scale], by_rows[scale], rtol=1e-8)
    for value, error in (("tau_us", "se_us"), ("tau_bc", "se_rb")):
        gap = abs(by_blocks[value] - by_rows[value])
        assert (gap <= 1e-8 * (abs(by_rows[value]) + by_rows[error])).all()


@quiet
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("kind", HOSTILE)
def test_routes_agree(kind, kernel, options, monkeypatch):
    both_routes(monkeypatch, "y ~ x", *hostile(kind), kernel=kernel, imsegrid=6, **options)


@quiet
@pytest.mark.usefixtures("small_sweeps")
@pytest.mark.parametrize("turn", range(len(SWEPT)))
@pytest.mark.parametrize("kind", HOSTILE)
def test_sweeps_agree_with_rows(kind, turn, monkeypatch):
    kernel = KERNELS[(turn + list(HOSTILE).index(kind)) % len(KERNELS)]
    both_routes(monkeypatch, "y ~ x", *hostile(kind), kernel=kernel, imsegrid=6, **SWEPT[turn])


@quiet
@pytest.mark.usefixtures("small_sweeps")
@pytest.mark.parametrize("vce", ["hc3", "cr1"])
def test_a_sweep_leaves_degenerate_windows_to_the_rows(vce):
    x = np.r_[np.linspace(0, 1, N), np.repeat([5.0, 5.1], 1000), 5.2]
    data = {"x": x, "y": np.where(x < 0.5, 3 * x, np.sin(np.arange(len(x)))), "g": x // 0.1 % 50}
    res = lpinf.lprobust(
        "y ~ x", data, [0.2, 0.75, 5.1], h=[0.15, 0.04, 1], **covariance_options(vce)
    )
    assert res.bse.iloc[0] == 0
    assert res.bse.isna().tolist() == [False, vce == "cr1", True]


@pytest.mark.usefixtures("small_sweeps")
@pytest.mark.parametrize("vce", ["nn", "hc0", "hc3"])
@pytest.mark.parametrize("trouble", ["tiny noise", "outlier"])
def test_routes_agree_where_sums_of_y_cancel(vce, trouble, monkeypatch):
    rng = np.random.default_rng(6)
    x = np.sort(rng.uniform(size=N))
    y = 1e4 * x + rng.normal(size=N) / 10
    y[np.searchsorted(x, 0.4)] += 1e9 * (trouble == "outlier")
    both_routes(monkeypatch, "y ~ x", {"x": x, "y": y}, [0.2, 0.9], h=0.2, vce=vce)


@pytest.mark.parametrize(("vce", "most"), [("nn", 1000), ("hc2", 10_240), ("cr1", 10_240)])
def test_ordinary_large_windows_never_lay_out_their_rows(monkeypatch, vce, most):
    widths, original = [], windows.Windows.__init__

    def spy(self, sample, index, points, span, rows, n_rows):
        widths.append(rows.shape[1])
        original(self, sample, index, points, span, rows, n_rows)

    monkeypatch.setattr(windows.Windows, "__init__", spy)
    data = lpinf.simulation.paper_design().draw(np.random.default_rng(0), 100_000)
    lpinf.lprobust("y ~ x", {**data, "g": np.arange(100_000) % 50}, **covariance_options(vce))
    assert 0 < max(widths) < most


@pytest.mark.parametrize("vce", ["nn", "hc3", "cr2"])
@pytest.mark.parametrize("kernel", ["epa", "gau"])
def test_memory_is_far_below_points_times_rows(vce, kernel):
    rng, n, count = np.random.default_rng(0), 20_000, 200
    data = {"x": rng.uniform(size=n), "y": rng.normal(size=n), "g": rng.integers(0, 3000, n)}
    lpinf.lprobust("y ~ x", data, neval=2, h=0.5).summary()
    tracemalloc.start()
    lpinf.lprobust(
        "y ~ x", data, neval=count, h=0.5, kernel=kernel, **covariance_options(vce)
    ).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * 8 * n * count


def test_import_leaves_the_slow_libraries_alone():
    slow = "statsmodels", "matplotlib", "scipy.stats", "scipy.special", "scipy.sparse"
    code = f"import sys, lpinf; print([m for m in {slow} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
