"""A PMU to test against: a C37.118 server with a simulated circuit or a recording behind it."""
