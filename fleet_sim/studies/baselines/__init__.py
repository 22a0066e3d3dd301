"""Each baseline on days that had no event."""
