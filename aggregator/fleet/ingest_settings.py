"""The table `[ingest]`. docs/scale.md describes it."""

from pydantic import Field

from hearth_runtime.settings import Section
from protocol.transport.codec import CHANNELS
from protocol.transport.topics import Topics

MOST_WORKERS = 16


class IngestSettings(Section):
    workers: int = Field(0, ge=0, le=MOST_WORKERS)

    def filters(self, topics: Topics) -> list[str]:
        """The aggregator's. It takes a share of the readings too, so that they flow while no worker runs."""
        if not self.workers:
            return [topics.up("+", "+")]
        others = [topics.up("+", channel) for way, channel in CHANNELS if way == "up" and channel != "state"]
        return [shared_states(topics), *others]


def shared_states(topics: Topics) -> str:
    """The broker gives each message to one of those who subscribe to this."""
    return f"$share/ingest/{topics.up('+', 'state')}"


def worker_name(number: int) -> str:
    """No home's name has a dot."""
    return f"fleet.ingest.{number}"
