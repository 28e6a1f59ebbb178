"""Average slopes and tests of shape with few clusters, whose slopes differ.

python benchmarks/few_clusters.py
"""

import itertools
import warnings
from functools import partial

import numpy as np
from common import markdown, parser, pool, show

import lpinf

CLUSTERS, COVARIANCES, ROWS = (12, 25, 50), ("cr2", "cr3"), 1000
DESIGNS = ("uniform x", "unequal clusters along x", "the same, absorbed")


def draw(rng, design, count):
    """Return a sample whose mean is the line y = x, with a level and a slope for each cluster."""
    shares = np.ones(count) if design == DESIGNS[0] else np.linspace(1, 5, count)
    cluster = rng.choice(count, ROWS, p=shares / shares.sum())
    centres, levels, slopes = rng.normal(size=(3, count))[:, cluster]
    x = 0.6 * centres + 0.8 * rng.normal(size=ROWS)
    x = rng.uniform(-2, 2, ROWS) if design == DESIGNS[0] else x
    y = x + 0.5 * (levels + slopes * x) + rng.normal(0, 0.7, ROWS)
    return {"x": x, "y": y, "cluster": cluster}


def replicate(seed, design, count, replication):
    """Return, for each covariance, whether the average covers and whether a line is rejected."""
    warnings.simplefilter("ignore", lpinf.LpinfWarning)
    data, outcomes = draw(np.random.default_rng([seed, count, replication]), design, count), []
    options = {"cluster": "cluster", "absorb": "cluster" if design == DESIGNS[2] else None}
    for vce in COVARIANCES:
        res = lpinf.lprobust("y ~ x", data, 0, h=1.5, vce=vce, **options)
        low, high = res.get_margeff().conf_int()[0]
        flat = lpinf.lprobust("I(y - x) ~ x", data, 0, h=1.5, vce=vce, **options)
        tests = res.shape_test("linear"), flat.shape_test("increasing")
        outcomes.append([low <= 1 <= high, *(test.pvalue < 0.05 for test in tests)])
    return outcomes


def main():
    options = parser(__doc__, simulates=True)
    options.set_defaults(replications=200)
    arguments, rows = options.parse_args(), []
    with pool() as executor:
        for design, count in itertools.product(DESIGNS, CLUSTERS):
            run = partial(replicate, arguments.seed, design, count)
            done = list(executor.map(run, range(arguments.replications), chunksize=10))
            cells = ["{:.3f}, {:.1%}, {:.1%}".format(*row) for row in np.mean(done, axis=0)]
            rows.append([design, count, *cells])
            print(*rows[-1], flush=True)
    show("few_clusters", markdown(["design", "clusters", *COVARIANCES], rows), arguments.publish)


if __name__ == "__main__":
    main()
