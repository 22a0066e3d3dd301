"""Puts a service together around a simulated home, in real time."""

import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from edge_agent.drivers.control.home import TICK_SECONDS
from edge_agent.drivers.simulated.catalogue import drawn_interfaces
from edge_agent.drivers.simulated.clocked import ClockedHome
from edge_agent.drivers.simulated.generated import DayAheadMarket, GeneratedPrices, GeneratedWeather, generated_days
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.drivers.simulated.surroundings import DayByDay
from edge_agent.drivers.worker import Worker
from edge_agent.forecast.outlook import Outside
from edge_agent.home.controls_file import ControlsFile
from edge_agent.home.settings import HomeSettings
from edge_agent.home.tariff import TariffPrices
from edge_agent.runtime.assembly import (
    FIRST_READINGS_SECONDS,
    RELEASE_SECONDS,
    open_store_and_feeds,
    release_devices,
    start_gateway,
)
from edge_agent.runtime.channel import Channel
from edge_agent.runtime.page.serving import serve_page
from edge_agent.runtime.service import GatewayService, Surroundings
from hearth_runtime.slots import from_epoch, system_clock
from hearth_runtime.sqlite.data_dir import claim_data_dir
from protocol.models.load_forecast import HISTORY_DAYS
from protocol.trust.identity import Identity

# A person is watching, and `control off` waits for each device.
_LONGEST_LAG_SECONDS = 5


@contextmanager
def simulated_service(
    home: HomeSettings, folder: Path, data_dir: Path, name: str, seed: int, identity: Identity | None = None
) -> Iterator[GatewayService]:
    with ExitStack() as stack:
        stack.enter_context(claim_data_dir(data_dir))
        channel = stack.enter_context(closing(Channel(data_dir)))
        store, feeds, discovery = open_store_and_feeds(stack, home, folder, data_dir, is_simulated=True)
        page = stack.enter_context(serve_page(home, folder, data_dir, store))
        number, zone = zlib.crc32(name.encode()), home.zone
        now = system_clock().replace(microsecond=0)
        house = SimulatedHome(home, DayByDay(generated_days(seed, number), zone), [seed, number], now)
        prices = feeds.prices or TariffPrices(home.tariff, DayAheadMarket(GeneratedPrices(seed, zone), zone), zone)
        feeds.wait_for_first_fetch(FIRST_READINGS_SECONDS)
        outside = Outside(prices, feeds.weather or GeneratedWeather(seed, zone))
        history = house.live_through_past(HISTORY_DAYS) if store.is_empty() else []
        devices = stack.enter_context(_in_real_time(home, house, [seed, number]))
        gateway, renewer = start_gateway(stack, home, devices, outside, store, identity)
        gateway.save(history)
        around = Surroundings(ControlsFile(data_dir), feeds, discovery, devices.drivers, None, renewer, page, channel)
        yield GatewayService(home, gateway, around)


@contextmanager
def _in_real_time(home: HomeSettings, house: SimulatedHome, seed: list[int]) -> Iterator[ClockedHome]:
    interfaces = {
        name: replace(drawn, lag_seconds=min(drawn.lag_seconds, _LONGEST_LAG_SECONDS))
        for name, drawn in drawn_interfaces(home, seed).items()
    }
    devices = ClockedHome(home, house, interfaces)
    devices.drivers.guards_fuse = False
    devices.settle()
    physics = Worker("the simulated home", lambda: devices.advance(system_clock()), TICK_SECONDS)
    physics.start()
    try:
        yield devices
    finally:
        physics.stop()
        # The house ends with the process, so it need not wait for the real clock.
        devices.drivers.release(0)
        devices.advance(from_epoch(house.time + RELEASE_SECONDS))
        release_devices(devices.drivers)
