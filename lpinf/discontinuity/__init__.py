"""Regression discontinuity: all that is particular to a jump at a known cutoff."""
