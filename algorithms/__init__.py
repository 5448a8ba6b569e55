"""Estimators, loadability and alarm logic: no I/O, no clock, fixed memory."""
