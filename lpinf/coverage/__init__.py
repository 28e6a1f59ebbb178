"""The coverage-error expansion, the pilot curve behind its bias term, and diagnostics."""
