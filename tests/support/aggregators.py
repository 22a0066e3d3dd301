import sqlite3
import threading
from contextlib import closing, contextmanager

from aggregator.service import Aggregator, Resources
from aggregator.settings import AggregatorSettings
from protocol.messages import Receipt
from tests.support.messages import NOW
from tests.support.postgres import STORES, rows
from tests.support.system import eventually


def make_aggregator(store, broker, fleet, now, **parts):
    """Each of `parts` is a table of the settings or one of the resources."""
    tables = {name: parts.pop(name) for name in parts.keys() & AggregatorSettings.model_fields}
    typed = AggregatorSettings(**{name: tables.pop(name) for name in tables.keys() & {"groups", "alarms"}})
    return Aggregator(store, broker, fleet, now, typed.model_copy(update=tables), Resources(**parts))


@contextmanager
def paused(service):
    """Keeps the loop busy, so that the test may touch what belongs to it."""
    has_begun, may_end = threading.Event(), threading.Event()
    service.loop.submit(lambda: (has_begun.set(), may_end.wait()))
    assert has_begun.wait(30)
    try:
        yield
    finally:
        may_end.set()


class RunningAggregator:
    """The service on a real broker, with one plain client that speaks for all homes."""

    def __init__(self, broker, homes, path, fleet="f", **parts):
        self.now, self._broker, self._homes, self._path = NOW, broker, homes, path
        self._fleet, self.parts = fleet, parts
        self.start()

    def start(self):
        self.store = STORES.open(self._path)
        self.service = make_aggregator(self.store, self._broker, self._fleet, self.now, **self.parts)
        self.service.start()
        assert self.service.link.ready.wait(30)

    def stop(self):
        self.service.stop()
        self.store.close()

    def send(self, home, message, channel=None):
        self._homes.publish(f"hearthgrid/{self._fleet}/homes/{home}/up/{channel or message['type']}", message)

    def sent_to(self, home, channel):
        return self._homes.messages(f"hearthgrid/{self._fleet}/homes/{home}/down/{channel}")

    def flush(self):
        """Waits until all that the service has sent has arrived."""
        count = len(self.sent_to("marker", "receipt"))
        self.service.link.publish(f"hearthgrid/{self._fleet}/homes/marker/down/receipt", Receipt(state_id="marker"))
        eventually(lambda: len(self.sent_to("marker", "receipt")) > count)

    def until(self, check):
        return eventually(check, lambda: self.service.step(self.now))

    def until_refused(self, **counts):
        self.until(lambda: self.service.link.refusals.counts() == counts)

    def rows(self, query):
        if url := STORES.url(self._path):
            return rows(url, query)
        with closing(sqlite3.connect(self._path)) as reader:
            return reader.execute(query).fetchall()
