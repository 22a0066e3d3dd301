"""Load control in the running service: events against the homes that have joined."""
