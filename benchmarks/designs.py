"""The designs on which coverage is measured, beside the paper's."""

from functools import partial

import numpy as np
from scipy.special import expit

from lpinf.simulation import Design, paper_design

SPREAD = (-1.0, -0.6, -0.2, 0.2, 0.6, 1.0)


def peak(x):
    return 1.5 * np.exp(-0.5 * ((x - 0.4) / 0.08) ** 2)


def oscillation(x):
    return np.sin(6 * np.pi * x)


def line(x):
    return 1 + 2 * x


def wave_in_log(x):
    return np.sin(2 * np.log(x)) + np.log(x)


def wave(x):
    return np.sin(np.pi * x) + np.exp(-8 * x**2)


def probability(x):
    return expit(1.5 * np.sin(1.5 * np.pi * x) - 0.3)


def lognormal_x(rng, n):
    return rng.lognormal(0, 0.8, n)


def skewed_errors(rng, x, mean):
    return mean + (0.4 + 0.4 * (x + 1) ** 2) * (rng.exponential(size=len(x)) - 1)


def binary_y(rng, x, mean):
    return (rng.uniform(size=len(x)) < mean).astype(float)


def clustered(count, rng, x, mean):
    """Half of the error variance is the cluster's, and clusters sit in loose ranges of x."""
    rank = np.argsort(np.argsort(x + rng.normal(size=len(x))))
    cluster = rank * count // len(x)
    errors = (rng.normal(size=count)[cluster] + rng.normal(size=len(x))) / np.sqrt(2)
    return {"y": mean + errors, "cluster": cluster}


def chirp(x):
    return np.sin(12 / (x + 1.6))


def smooth_step(x):
    return 2 * expit(15 * (x - 0.2))


def runge(x):
    return 2 / (1 + 100 * x**2)


def bump_on_line(x):
    return 2 * x + 2 * np.exp(-64 * x**2)


def growing_rate(x):
    return np.exp(2 * x)


def rare_probability(x):
    return expit(-1.5 + 2 * x + np.sin(4 * x))


def small_errors(rng, x, mean):
    return mean + 0.2 * rng.normal(size=len(x))


def counts(rng, x, mean):
    return rng.poisson(mean).astype(float)


def jump(x):
    return 2.0 * (x > 0)


def needle(x):
    return np.exp(-0.5 * (x / 0.04) ** 2)


PAPER = paper_design()
OTHERS = [
    Design(peak, (-1.0, -0.4, 0.2, 0.32, 0.4, 0.55), name="narrow peak"),
    Design(oscillation, (-1.0, -0.75, -0.3, 0.0, 0.42, 0.95), name="oscillation"),
    Design(line, SPREAD, name="straight line"),
    Design(wave_in_log, (0.25, 0.5, 1.0, 1.6, 2.5, 4.0), draw_x=lognormal_x, name="skewed x"),
    Design(wave, SPREAD, draw_y=skewed_errors, name="skewed errors"),
    Design(probability, SPREAD, draw_y=binary_y, name="binary y"),
    Design(wave, SPREAD, draw_y=partial(clustered, 30), name="30 clusters"),
]
# Tune no constant on these: they show what to expect of a new curve.
HELD_OUT = [
    Design(chirp, SPREAD, name="sin(12 / (x + 1.6))"),
    Design(smooth_step, (-1.0, -0.4, 0.05, 0.2, 0.35, 1.0), name="2 logistic(15(x - 0.2))"),
    Design(runge, (-1.0, -0.5, -0.15, 0.0, 0.06, 0.3), name="2 / (1 + 100x²)"),
    Design(
        bump_on_line,
        (-1.0, -0.5, -0.15, 0.0, 0.09, 0.3),
        draw_y=small_errors,
        name="2x + 2 exp(-64x²), errors of sd 0.2",
    ),
    Design(growing_rate, SPREAD, draw_y=counts, name="Poisson counts of mean exp(2x)"),
    Design(rare_probability, SPREAD, draw_y=binary_y, name="binary, logistic(2x + sin 4x - 1.5)"),
]
# Where no method is expected to work.
HOPELESS = [
    Design(jump, (0.02,), name="0.02 from a jump of 2"),
    Design(needle, (0.0,), name="the top of a peak of height 1 and sd 0.04"),
    Design(wave, (1.0,), draw_y=partial(clustered, 4), name="a boundary, with 4 clusters"),
]
