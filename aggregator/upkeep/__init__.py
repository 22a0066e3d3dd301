"""Looking after what is stored: the audit log, retention, backups, and each home's own data."""
