"""The resident's page of a gateway that runs in this process."""

import re
import threading
from contextlib import contextmanager

import httpx
import numpy as np

from edge_agent.home.controls_file import ControlsFile
from edge_agent.home.feeds import HomeFeeds
from edge_agent.home.settings import PageSettings
from edge_agent.home.tariff import Tariff
from edge_agent.runtime.page.publisher import Publisher
from edge_agent.runtime.page.serving import serve_page
from edge_agent.runtime.service import GatewayService, Surroundings
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from tests.support.homes import BATTERY
from tests.support.messages import MINUTE, NOW
from tests.support.system import eventually

CAR = {"kind": "ev", "charge_kw": 7, "needed_kwh": 6, "plugged_in": "18:00", "departure": "07:00"}
HEATING = {"kind": "heat_pump", "rated_kw": 3, "cop": 3, "min_c": 18, "max_c": 23, "air_c": 20}
CHEAP_LATER = PriceSeries(slot_of(NOW), np.array([0.5] * 12 + [0.1] * 400))
DEVICES = {"battery": BATTERY, "car": CAR, "heating": HEATING}


class Resident(httpx.Client):
    def __init__(self, url, verify=False):
        super().__init__(base_url=url, trust_env=False, follow_redirects=True, verify=verify, timeout=30)

    def token(self):
        return re.search(r'name="token" value="(\w+)"', self.get("/").text + self.get("/comfort").text)[1]

    def submit(self, path, **fields):
        return self.post(path, data={"token": self.token()} | fields)


def service_of(home, folder, page=None, turns_on=True, **around):
    if turns_on:
        ControlsFile(folder).switch("control", True, home.now)
    feeds = HomeFeeds(home.settings.model_copy(update={"tariff": Tariff(import_price=1)}), folder, None)
    return GatewayService(home.settings, home.gateway, Surroundings(ControlsFile(folder), feeds, page=page, **around))


def run(home, service, minutes):
    for _ in range(minutes):
        service.step(home.now)
        home.now += MINUTE


@contextmanager
def resident_page(home, folder, **page):
    """Gives the URL for a `RunningHome`, which a thread steps at `home.now` meanwhile. Only set `home.now` then."""
    with serve_page(PageSettings(**{"port": 0} | page), folder / "home.toml", folder) as exchange:
        service, stop = service_of(home, folder, Publisher(exchange, home.settings)), threading.Event()
        service.step(home.now)

        def run():
            while not stop.wait(0.01):
                service.step(home.now)

        (thread := threading.Thread(target=run)).start()
        try:
            yield exchange.url
        finally:
            stop.set()
            thread.join()


def move_on(home, time):
    """Returns once the thread has read the home at the new time."""
    home.now += time
    eventually(lambda: home.gateway.snapshot.time == home.now)
