"""The results of `pv`, `outages` and `compare` as pages, whose words and tables are also what the terminal shows."""
