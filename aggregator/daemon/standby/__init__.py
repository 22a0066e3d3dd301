"""Of the aggregators that share a PostgreSQL store, one leads and the others wait."""


class Stopped(Exception):
    """The aggregator was told to stop before it led."""
