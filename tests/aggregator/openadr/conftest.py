import pytest

from aggregator.compute.workers import IN_PROCESS
from aggregator.programs.dispatch.programme import Dispatch
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.slots import SLOT_SECONDS
from tests.support.aggregators import make_aggregator
from tests.support.messages import MINUTE, NOW
from tests.support.postgres import STORES
from tests.support.vtn import LocalVtn, ven_settings


class Ven:
    """An aggregator with no broker, of which only OpenADR and dispatch are stepped."""

    def __init__(self, vtn, path):
        self._vtn, self._path, self.now, self.store = vtn, path, NOW, None
        self.restart()

    def restart(self, workers=IN_PROCESS, **changes):
        if self.store:
            self.store.close()
        self.store, settings = STORES.open(self._path), ven_settings(self._vtn.url, **changes)
        groups = {name: {} for name in settings.groups.values()}
        self.service = make_aggregator(
            self.store, BrokerAddress("127.0.0.1"), "f", self.now, workers=workers, openadr=settings, groups=groups
        )
        self.dispatch = self.service.programmes.of(Dispatch)

    def step(self, minutes=1):
        self.now += minutes * MINUTE
        self.service.openadr.step(self.now)
        self.dispatch.step(self.now)

    @property
    def view(self):
        return self.service.openadr.view(self.now)

    def event(self, event_id="e"):
        return next(each for each in self.view.events if each.id == event_id)

    @property
    def requests(self):
        """Each one's start and end in minutes from NOW, and what it asks."""
        return sorted(
            ((each.start - NOW) // MINUTE, (each.end - NOW) // MINUTE, each.target_kw or each.price or each.limit_kw)
            for each in self.dispatch.requests.values()
        )

    def meter(self, quarter, homes_kw, baseline_kw=10):
        """Of a fleet of two."""
        start = int(NOW.timestamp()) + quarter * SLOT_SECONDS
        with self.store.transaction():
            self.store.timeline.add_readings([(start, start + SLOT_SECONDS, kw) for kw in homes_kw])
            if baseline_kw is not None:
                self.store.timeline.note(start // SLOT_SECONDS, 2, baseline_kw, 0, 0)


@pytest.fixture
def vtn():
    server = LocalVtn()
    yield server
    server.close()


@pytest.fixture
def ven(vtn, tmp_path):
    running = Ven(vtn, tmp_path / "aggregator.db")
    yield running
    running.store.close()
