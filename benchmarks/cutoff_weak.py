"""The coverage of a fuzzy design's robust interval and of the Anderson-Rubin set.

python benchmarks/cutoff_weak.py
"""

import warnings
from itertools import product

import numpy as np
from common import markdown, parser, show

import lpinf

ROWS, EFFECT = 2000, 1.0


def draw(rng, jump, selection):
    """Return a sample in which take-up rises from 0.3 by `jump` at the cutoff.

    Those who would take the treatment even below the cutoff have a higher outcome, by so much that
    its error has the correlation `selection` with being one of them.
    """
    x, trait, noise = rng.uniform(-1, 1, ROWS), rng.random(ROWS), rng.normal(size=ROWS)
    t = 1.0 * (trait < 0.3 + jump * (x >= 0))
    always = ((trait < 0.3) - 0.3) / np.sqrt(0.3 * 0.7)
    error = selection * always + np.sqrt(1 - selection**2) * noise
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
    for design in product((0.02, 0.1, 0.5), (0.7, 0.99)):
        outcomes = [outcome(draw(rng, *design)) for _ in range(arguments.replications)]
        rows.append([*design, *(f"{share:.3f}" for share in np.mean(outcomes, axis=0))])
    headers = ["jump in take-up", "selection", "robust interval covers", "Anderson-Rubin covers"]
    text = markdown([*headers, "the set is bounded", "a warning is given"], rows)
    text += f"\n{arguments.replications:,} samples of {ROWS:,} rows for each line.\n"
    show("cutoff_weak", text, arguments.publish)


if __name__ == "__main__":
    main()
