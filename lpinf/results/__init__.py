"""Inference, notes, tables and plots."""
