"""The coverage-error expansion, and the noise model and pilot curve behind it.

`noise` smooths the errors' variance, skewness and kurtosis along x, and `dependence` scales that
variance for clusters, weights and serial correlation. `pilot` fits a Bayesian spline to the whole
sample, with `splines`, `priors` and `posterior`. `expansion` turns these into the bias and the
studentization error of an estimate at any point and bandwidth.
"""
