"""The command line, and everything that runs on a laptop."""
