import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from lpinf.smoothing import routes

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=["rows", "blocks"])
def route(request, monkeypatch):
    """Run a test once with sums over rows, and once with block sums wherever they apply."""
    least = 10**9 if request.param == "rows" else 200
    monkeypatch.setattr(routes, "MIN_ROWS_FOR_BLOCKS", least)
    monkeypatch.setattr(routes, "MIN_TOTAL_FOR_BLOCKS", least)


@pytest.fixture
def df():
    rng = np.random.default_rng(7)
    n = 300
    x = rng.uniform(0, 10, n)
    z = rng.normal(size=n) + x / 5
    return pd.DataFrame(
        {
            "x": x,
            "y": np.sin(x) + 0.5 * z + rng.normal(size=n) * (0.3 + x / 20),
            "z": z,
            "w": rng.uniform(0.5, 3, n),
            "g": rng.integers(0, 25, n),
            "arm": rng.choice(["a", "b"], n),
        }
    )
