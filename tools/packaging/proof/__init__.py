"""Tries a built package on scratch Debian systems. It takes downloads and minutes, so it is not in the test suite."""
