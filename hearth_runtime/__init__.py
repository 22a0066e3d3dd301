"""What both services stand on: errors, settings, slots, files, SQLite, and the parts of a command and of a page."""
