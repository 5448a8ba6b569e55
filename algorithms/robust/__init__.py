"""The default estimator, for data with drift, noise, taps and voltage-dependent load. See docs/method.md."""
