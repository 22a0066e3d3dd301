"""An aggregator with no broker, whose homes the test fills in by hand."""

from contextlib import closing, contextmanager

from fastapi.testclient import TestClient

from aggregator.fleet.held_offer import HeldOffer
from aggregator.fleet.meter_feed import MeteredGroup
from aggregator.web.app import create_app
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.slots import SLOT
from protocol.messages import Health, Offer, Reading
from tests.support.aggregators import make_aggregator
from tests.support.fleets import fleet, join_load_control
from tests.support.messages import NOW
from tests.support.postgres import STORES

GROUPS = {"north": MeteredGroup(), "lane": MeteredGroup(parent="north"), "south": MeteredGroup()}


def battery_offer(planned_kw=1.0, stored_kwh=2.0, worth=0.3):
    """An idle battery of 2 kW with no losses. Power is bought at 0.3 and sold at 0.1."""
    room = {"down_kw": [2] * 8, "up_kw": [0] * 8}
    storage = {"planned_kw": [0] * 8, "below_kwh": [stored_kwh] * 8, "above_kwh": [0] * 8, "final_value": worth}
    series = {"planned_kw": planned_kw, "uncertainty_kw": 0, "import_price": 0.3, "export_price": 0.1}
    values = {name: [value] * 8 for name, value in series.items()}
    return HeldOffer.of(Offer(sent=NOW, start=NOW, storages=[room | storage], **room, **values))


class Desk:
    def __init__(self, store, **tables):
        self.store, self.now = store, NOW
        self.service = make_aggregator(store, BrokerAddress("127.0.0.1", 1), "f", NOW, **{"groups": GROUPS} | tables)
        app = create_app(self.service, "t", lambda: self.now)
        self.api = TestClient(app, base_url="http://127.0.0.1/api/v1", headers={"Authorization": "Bearer t"})

    def flats(self, group, count, seed=0):
        homes = [home | {"home": f"{group}-{home['home']}"} for home in fleet(count, seed=seed)]
        join_load_control(self.service, self.now, homes)
        self.service.fleet.place({home["home"]: group for home in homes}, self.now)
        return homes

    def house(self, name, group, offer=None, usual_kw=1.0):
        home = self.service.fleet.heard_from(name, self.now)
        home.health, home.offer = Health(incentives=True), offer or battery_offer()
        starts = [NOW - (96 * day - at) * SLOT for day in range(1, 9) for at in range(8)]
        with self.store.transaction():
            self.store.readings.add(name, [Reading(start=at, end=at + SLOT, grid_kw=usual_kw) for at in starts])
        self.service.fleet.place({name: group}, self.now)

    def step(self):
        for part in self.service.settlement, *self.service.programmes, self.service.forecaster:
            part.step(self.now)


@contextmanager
def desk_in(folder, **tables):
    with closing(STORES.open(folder / "a.db")) as store:
        yield Desk(store, **tables)
