"""The coverage of a fuzzy design's robust interval and of the Anderson-Rubin set.

python benchmarks/cutoff_weak.py
"""

import warnings

import numpy as np
from common import markdown, parser, show
from scipy.special import ndtri

import lpinf

ROWS, EFFECT = 2000, 1.0
# The correlation of the outcome's error with the unobserved trait that decides take-up.
SELECTION = 0.95


def draw(rng, jump):
    """Return a sample in which take-up rises from 0.3 by `jump` at the cutoff."""
    x, trait, noise = rng.uniform(-1, 1, ROWS), rng.normal(size=ROWS), rng.normal(size=ROWS)
    t = 1.0 * (trait < ndtri(0.3 + 0.1 * x + jump * (x >= 0)))
    error = SELECTION * trait + np.sqrt(1 - SELECTION**2) * noise
    return {"x": x, "t": t, "y": EFFECT * t + 0.5 * x + 0.5 * x**2 + error}


def outcome(data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = lpinf.rdrobust("y ~ x", data, fuzzy="t")
    (low, high), robust = res.conf_int().iloc[0], res.anderson_rubin()
    is_warned = any("first stage is weak" in str(one.message) for one in caught)
    return low <= EFFECT <= high, EFFECT in robust, np.isfinite(robust.intervals).all(), is_warned


def main():
    arguments = parser(__doc__, simulates=True).parse_args()
    rng, rows = np.random.default_rng(arguments.seed), []
    for jump in (0.02, 0.1, 0.2, 0.3, 0.5):
        shares = np.mean([outcome(draw(rng, jump)) for _ in range(arguments.replications)], axis=0)
        rows.append([jump, *(f"{share:.3f}" for share in shares)])
    headers = ["jump in take-up", "robust interval covers", "Anderson-Rubin covers"]
    text = markdown([*headers, "the set is bounded", "a warning is given"], rows)
    text += f"\n{arguments.replications:,} samples of {ROWS:,} rows for each line.\n"
    show("cutoff_weak", text, arguments.publish)


if __name__ == "__main__":
    main()
