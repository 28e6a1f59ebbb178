"""A selector through which a test sees what the built-in ones see."""

import numpy as np


class Probe:
    """A selector that keeps what the problem says of one bandwidth."""

    def __init__(self, h, cautious=True):
        self.h, self.cautious = h, cautious

    def select(self, problem):
        h = np.full(len(problem.points), self.h)
        self.bias, self.zeta = problem.bias(h, self.cautious), problem.bias_exponent(h)
        self.error, self.dof = problem.studentization(h)
        return h
