"""A toy programme: the home keeps its grid power under a cap for a while."""
