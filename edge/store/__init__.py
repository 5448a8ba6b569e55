"""The SQLite file that is both history and outbox."""
