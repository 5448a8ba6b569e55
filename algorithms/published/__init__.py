"""Methods from the literature, as their authors describe them, for comparison with the robust estimator."""
