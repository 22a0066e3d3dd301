"""Runs shards and training on a Ray cluster. Only `driver` and `tasks` import Ray, never in the service itself."""
