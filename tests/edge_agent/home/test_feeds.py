import threading
from contextlib import closing, contextmanager
from datetime import timedelta

import pytest

from edge_agent.cycle.gateway import Gateway
from edge_agent.drivers.simulated.catalogue import exact_interfaces
from edge_agent.drivers.simulated.clocked import ClockedHome
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.drivers.simulated.surroundings import DayByDay
from edge_agent.forecast.outlook import Outside
from edge_agent.home.feeds import HomeFeeds
from edge_agent.home.settings import HomeSettings
from edge_agent.store import Store
from fleet_sim.simulation.scenario import Scenario
from hearth_runtime.errors import InputError
from hearth_runtime.settings import load_settings
from tests.support.feeds import awattar, open_meteo
from tests.support.homes import home_settings, steady_days
from tests.support.messages import MINUTE, NOW
from tests.support.system import eventually
from tests.support.web import WebServer

CHEAP_NOW = awattar(lambda second: 100 if second <= NOW.timestamp() < second + 3600 else 400)
AGILE = {"source": "octopus", "product": "AGILE", "area": "c"}


@pytest.fixture
def server():
    with WebServer((503, "")) as running:
        yield running


def working(asked):
    return (open_meteo(NOW) if "forecast" in asked.path else CHEAP_NOW)(asked)


class FedHome:
    def __init__(self, server, folder, now=NOW):
        tariff = {"export_price": 0, "feed": {"source": "awattar", "area": "AT", "url": server.url}}
        self.settings = home_settings(tariff=tariff, weather={"latitude": 48, "longitude": 16, "url": server.url})
        self.feeds, self.now, self._folder = HomeFeeds(self.settings, folder, folder / "feeds"), now, folder
        house = SimulatedHome(self.settings, DayByDay(steady_days, self.settings.zone), [0], now)
        self.devices = ClockedHome(self.settings, house, exact_interfaces(self.settings))

    @contextmanager
    def running(self):
        self.feeds.start(lambda: self.now)
        with closing(Store(self._folder / "gateway.db", durable=False)) as store:
            outside = Outside(self.feeds.prices, self.feeds.weather)
            self.gateway = Gateway(self.settings, self.devices, outside, store, self.now)
            try:
                yield self
            finally:
                self.feeds.stop()

    def command(self, device):
        return self.devices.drivers.steered[device].command

    def is_steered(self):
        self.gateway.cycle(self.now)
        return self.command("battery") is not None

    def warnings(self):
        return self.feeds.warnings(self.now)


def test_feed_down_at_start_is_degraded_and_retried(server, tmp_path):
    with FedHome(server, tmp_path).running() as home:
        home.feeds.wait_for_first_fetch(60)
        assert not home.is_steered()
        assert [note.split(",")[0] for note in home.warnings() if "503" in note] == [
            "prices: degraded",
            "weather: degraded",
        ]
        server.answer = working
        home.now += MINUTE
        eventually(lambda: home.warnings() == ())
        assert home.is_steered()
        assert home.command("battery").power_kw > 1


def test_feed_down_at_start_lives_on_its_cache(server, tmp_path):
    server.answer = working
    earlier = FedHome(server, tmp_path, NOW.replace(hour=6))
    with earlier.running():
        earlier.feeds.wait_for_first_fetch(60)
    server.answer = 503, ""
    with FedHome(server, tmp_path, NOW.replace(hour=16)).running() as home:
        eventually(lambda: len(home.warnings()) == 2)
        assert all("degraded, living on its cache until" in note and "503" in note for note in home.warnings())
        home.gateway.cycle(home.now)
        assert not any("price" in note for note in home.gateway.decider.warnings)
        assert home.feeds.prices.coming(home.now)[0][0] == 0.4


def test_a_server_that_hangs_holds_up_neither_the_cycle_nor_the_stop(server, tmp_path):
    released = threading.Event()
    server.answer = lambda _: (released.wait(), (503, ""))[1]
    with FedHome(server, tmp_path).running() as home:
        eventually(lambda: len(server.asked) == 2)
        home.feeds.wait_for_first_fetch(0.01)
        assert not home.is_steered()
    assert all("has not answered yet" in note for note in home.warnings())
    released.set()


def test_export_follows_its_own_feed_and_never_a_price_with_vat(server, tmp_path):
    def rates(asked):
        pence = 12 if "OUTGOING" in asked.path else 30
        return {"results": [{"value_inc_vat": pence, "valid_from": "2020-01-01T00:00Z", "valid_to": None}]}

    def checked(**tariff):
        feeds = HomeFeeds(home_settings(tariff={"feed": AGILE | {"url": server.url}} | tariff), tmp_path, None)
        return feeds, feeds.check(NOW)[-1]

    server.answer, outgoing = rates, AGILE | {"product": "AGILE-OUTGOING", "url": server.url}
    assert checked()[1] == ("tariff", True, "with fees and tax, a kWh now costs 0.3000 GBP and earns 0.0000 GBP")
    feeds, (_, _, line) = checked(export_feed=outgoing)
    assert (feeds.currency, line[-37:]) == ("GBP", "costs 0.3000 GBP and earns 0.1200 GBP")

    server.answer = lambda asked: (500, "") if "OUTGOING" in asked.path else rates(asked)
    feeds, (subject, ok, _) = checked(export_feed=outgoing)
    assert (subject, ok, [prices[0] for prices in feeds.prices.coming(NOW)]) == ("export prices", False, [0.3, 0])

    server.answer = lambda asked: (CHEAP_NOW if "marketdata" in asked.path else rates)(asked)
    _, (_, ok, line) = checked(export_feed={"source": "awattar", "area": "AT", "url": server.url})
    assert not ok
    assert "import is priced in GBP, but export in EUR" in line


def test_a_file_is_a_feed_whose_faults_a_check_reports(tmp_path):
    feeds = HomeFeeds(home_settings(tariff={"prices_file": "spot.csv"}), tmp_path, None)
    ((subject, ok, line),) = feeds.check(NOW)
    assert (subject, ok, "No such file" in line) == ("prices", False, True)
    with pytest.raises(InputError, match=r"spot\.csv"):
        feeds.start()
    (tmp_path / "spot.csv").write_text(
        f"time,price\n{NOW.isoformat()},0.2\n{(NOW + timedelta(hours=3)).isoformat()},0.3\n"
    )
    assert [ok for _, ok, _ in feeds.check(NOW)] == [True, True]
    assert feeds.warnings(NOW) == ()
    assert feeds.warnings(NOW + timedelta(1))[0].startswith("prices: degraded, with no price for now")


def test_a_fixed_price_needs_no_feed_but_a_spot_tariff_does(tmp_path):
    fixed, spot = (HomeFeeds(home_settings(tariff=tariff), tmp_path, None) for tariff in ({"import_price": 0.3}, {}))
    assert (fixed.prices.coming(NOW)[0][0], spot.prices, spot.check(NOW)[0][:2]) == (0.3, None, ("prices", False))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('tariff.feed = { source = "tibber" }', "Use one of 'entsoe', 'nordpool'"),
        ('tariff.feed = { source = "entsoe", area = "NL" }', "tariff.feed.token: missing"),
        ('tariff.feed = { source = "nordpool", area = "NO" }', "tariff.feed.area: 'NO' is not a bidding area"),
        ('tariff = { prices_file = "a", feed = { source = "awattar", area = "AT" } }', "not both"),
        (
            'tariff = { tax_rate = 0.05, feed = { source = "octopus", product = "A", area = "C" } }',
            "include VAT already",
        ),
        ('tariff = { tax_rate = 0.2, feed = { source = "home-assistant", entity = "a.b" } }', "includes_tax = false"),
        ('tariff.feed = { source = "home-assistant", entity = "a.b" }', r"\[home_assistant\]"),
        ("weather.latitude = 50", "needs both latitude and longitude"),
    ],
)
def test_wrong_settings_name_the_fix(tmp_path, line, cause):
    (path := tmp_path / "home.toml").write_text(f'timezone = "UTC"\n{line}\n')
    with pytest.raises(InputError, match=cause):
        HomeFeeds(load_settings(path, HomeSettings), tmp_path, None)


def test_a_scenario_refuses_a_live_feed():
    with pytest.raises(ValueError, match="a scenario cannot use a live feed"):
        Scenario.model_validate({"tariff": {"feed": AGILE}})
