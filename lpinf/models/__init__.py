"""Models: checked arguments and a dataset in, results out."""
