"""The report of `analyze` and `export`: a verdict in plain words, and the charts behind it."""
