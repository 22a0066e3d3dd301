"""Puts a station together around a simulated home, in real time."""

import logging
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from edge_agent.controls_file import ControlsFile
from edge_agent.drivers.simulated.generated import DayAheadMarket, GeneratedPrices, GeneratedWeather, generated_days
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.drivers.simulated.surroundings import DayByDay
from edge_agent.live.assembly import FIRST_READINGS_SECONDS, open_store_and_feeds, start_gateway
from edge_agent.live.channel import Channel
from edge_agent.live.station import Station, Surroundings
from edge_agent.outlook import Outside
from edge_agent.page.serving import serve_page
from edge_agent.settings import HomeSettings
from edge_agent.tariff import TariffPrices
from protocol.data_dir import claim_data_dir
from protocol.load_forecast import HISTORY_DAYS
from protocol.slots import system_clock
from protocol.trust.identity import Identity

log = logging.getLogger(__name__)


@contextmanager
def simulated_station(
    home: HomeSettings, folder: Path, data_dir: Path, name: str, seed: int, identity: Identity | None = None
) -> Iterator[Station]:
    with ExitStack() as stack:
        stack.enter_context(claim_data_dir(data_dir))
        channel = stack.enter_context(closing(Channel(data_dir)))
        stack.callback(log.info, "stopped; every device is in its normal mode")
        store, feeds, panel = open_store_and_feeds(stack, home, folder, data_dir, is_simulated=True)
        page = stack.enter_context(serve_page(home, folder, data_dir, store))
        number, zone = zlib.crc32(name.encode()), home.zone
        now = system_clock().replace(microsecond=0)
        house = SimulatedHome(home, DayByDay(generated_days(seed, number), zone), [seed, number], now)
        prices = feeds.prices or TariffPrices(home.tariff, DayAheadMarket(GeneratedPrices(seed, zone), zone), zone)
        feeds.wait_for_first_fetch(FIRST_READINGS_SECONDS)
        outside = Outside(prices, feeds.weather or GeneratedWeather(seed, zone))
        gateway, renewer = start_gateway(stack, home, house, outside, store, identity)
        if store.is_empty():
            gateway.save(house.live_through_past(HISTORY_DAYS))
        around = Surroundings(ControlsFile(data_dir), feeds, panel, renewer=renewer, page=page, channel=channel)
        yield Station(home, gateway, around)
