"""The pre-feasibility study of a reinforcement: diagnose, choose, site, size and compare."""
