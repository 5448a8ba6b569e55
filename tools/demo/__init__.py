"""A whole installation on loopback, to watch."""
