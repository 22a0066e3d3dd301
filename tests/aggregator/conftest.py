import sqlite3
from contextlib import closing

import pytest

from aggregator.service import Aggregator
from aggregator.store import Store
from tests.support.messages import NOW
from tests.support.system import eventually


class RunningAggregator:
    """The service on a real broker, with one plain client that speaks for all homes."""

    def __init__(self, broker, homes, path):
        self.now, self._broker, self._homes, self._path = NOW, broker, homes, path
        self.start()

    def start(self):
        self.store = Store(self._path, durable=False)
        self.service = Aggregator(self.store, self._broker, "f", self.now)
        self.service.start()
        assert self.service.link.ready.wait(30)

    def stop(self):
        self.service.stop()
        self.store.close()

    def send(self, home, message, channel=None):
        self._homes.publish(f"hearthgrid/f/homes/{home}/up/{channel or message['type']}", message)

    def sent_to(self, home, channel):
        return self._homes.messages(f"hearthgrid/f/homes/{home}/down/{channel}")

    def until(self, check):
        return eventually(check, lambda: self.service.step(self.now))

    def until_refused(self, **counts):
        self.until(lambda: self.service.link.refusals.counts() == counts)

    def rows(self, query):
        with closing(sqlite3.connect(self._path)) as reader:
            return reader.execute(query).fetchall()


@pytest.fixture
def running(broker, connect, tmp_path):
    aggregator = RunningAggregator(broker, connect(broker, "hearthgrid/f/homes/+/down/+"), tmp_path / "a.db")
    yield aggregator
    aggregator.stop()
