"""Builds the Debian package, and proves it in scratch roots."""
