"""Kernel density estimates: their kernels, bandwidths, estimator, model and results."""
