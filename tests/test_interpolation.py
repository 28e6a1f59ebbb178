"""A curve at very many points, against the curve computed at every one."""

import numpy as np
import pytest

from lpinf.smoothing.interpolation import at_many_points

POINTS = np.sort(np.random.default_rng(0).normal(size=300_001))


@pytest.mark.parametrize(
    ("curve", "most_share"),
    [
        (np.sin, 0.1),
        (lambda x: np.abs(x) + (x > 0.3), 0.1),
        (lambda x: np.where(np.abs(x) < 0.01, np.nan, x), 0.1),
        (lambda x: x + np.sin(1e9 * x) / 1e4, 1),
    ],
    ids=["smooth", "kink and jump", "gap", "rough"],
)
def test_only_smooth_stretches_are_interpolated(curve, most_share):
    sizes = []

    def counted(x):
        sizes.append(len(x))
        return curve(x)

    np.testing.assert_allclose(at_many_points(counted, POINTS), curve(POINTS), rtol=0, atol=2e-6)
    assert sum(sizes) <= most_share * len(POINTS)
