"""Kernels, windows and local polynomial fits. Arrays only."""
