"""The coverage-error expansion, and the noise model and pilot curve behind it."""
