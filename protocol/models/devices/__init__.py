"""A device's flexibility as two learned models, after Förderer and Schmeck: docs/flexibility.md has the format."""
