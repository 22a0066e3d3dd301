"""Versioned SQLite files, their rescue, and the lock on a data directory."""
