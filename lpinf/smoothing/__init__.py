"""Kernels, the sorted sample, and local polynomial fits on batches of windows.

In shapes, n_rows is the sample's size, n_cells its number of distinct x, n_points the number of
evaluation points in a batch, and n_atoms the number of terms in each one's sums (see `windows`).
"""
