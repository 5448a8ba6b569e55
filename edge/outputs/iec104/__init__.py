"""A read-only IEC 60870-5-104 outstation."""
