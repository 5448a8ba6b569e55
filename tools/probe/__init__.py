"""Looks at a live device as a commissioning engineer would, and drafts its settings."""
