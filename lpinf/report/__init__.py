"""Results in words: notes, warnings and tables."""
