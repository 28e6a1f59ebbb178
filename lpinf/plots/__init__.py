"""Figures, with matplotlib imported on first use. Line styles and markers carry what colours do."""
