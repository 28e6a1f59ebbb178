"""From estimates to intervals, tests and verdicts. Arrays only."""
