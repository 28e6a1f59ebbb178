"""From formulas and columns to one clean, sorted sample. The only part that knows patsy."""
