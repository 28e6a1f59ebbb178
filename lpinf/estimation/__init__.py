"""From a sample and bandwidths to estimates, variances and scores. Arrays only."""
