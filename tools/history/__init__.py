"""The control centre's history, on SQLite or PostgreSQL: session → collector → writing → the tables in schema."""
