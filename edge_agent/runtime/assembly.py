"""Puts a service together from a home's settings, and takes it apart again."""

import logging
import random
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from edge_agent.cycle.gateway import Gateway
from edge_agent.drivers.base import Driver
from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.forecast.outlook import Outside
from edge_agent.home.controls_file import ControlsFile
from edge_agent.home.feeds import NO_SOURCE, HomeFeeds
from edge_agent.home.locations import store_file
from edge_agent.home.settings import HomeSettings
from edge_agent.runtime.channel import Channel
from edge_agent.runtime.clock_watch import ClockWatch
from edge_agent.runtime.discovery import HomeAssistantDiscovery
from edge_agent.runtime.page.serving import serve_page
from edge_agent.runtime.renewer import Renewer
from edge_agent.runtime.service import GatewayService, Surroundings
from edge_agent.store import Store, open_sound_store
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Clock, system_clock
from hearth_runtime.sqlite.data_dir import claim_data_dir
from hearth_runtime.sqlite.database import database_error
from protocol.transport.link import Link
from protocol.trust.identity import Identity

log = logging.getLogger(__name__)

FIRST_READINGS_SECONDS, RELEASE_SECONDS = 12, 15
_SIMULATED_KEY = "simulated"


@contextmanager
def real_service(
    home: HomeSettings, folder: Path, data_dir: Path, identity: Identity | None = None
) -> Iterator[GatewayService]:
    with ExitStack() as stack:
        stack.enter_context(claim_data_dir(data_dir))
        channel = stack.enter_context(closing(Channel(data_dir)))
        devices = HomeDrivers(home, data_dir)
        devices.start()
        stack.callback(devices.stop)
        stack.callback(release_devices, devices)
        store, feeds, discovery = open_store_and_feeds(stack, home, folder, data_dir, is_simulated=False)
        if feeds.prices is None:
            raise InputError(NO_SOURCE)
        page = stack.enter_context(serve_page(home, folder, data_dir, store))
        devices.wait_for_readings(FIRST_READINGS_SECONDS)
        feeds.wait_for_first_fetch(FIRST_READINGS_SECONDS)
        gateway, renewer = start_gateway(stack, home, devices, Outside(feeds.prices, feeds.weather), store, identity)
        clock = ClockWatch(store, devices.reference_time, can_ask=gateway.uplink is not None)
        around = Surroundings(ControlsFile(data_dir), feeds, discovery, devices, clock, renewer, page, channel)
        yield GatewayService(home, gateway, around)


def release_devices(devices: HomeDrivers) -> bool:
    if held := devices.release(RELEASE_SECONDS):
        log.error(
            "%s did not confirm a return to normal mode. `hearth-edge release` or the next start tries again",
            " and ".join(held),
        )
    else:
        log.info("stopped; every device that it steers is in its normal mode")
    return not held


def open_store_and_feeds(
    stack: ExitStack, home: HomeSettings, folder: Path, data_dir: Path, is_simulated: bool
) -> tuple[Store, HomeFeeds, HomeAssistantDiscovery | None]:
    store = stack.enter_context(closing(open_sound_store(store_file(data_dir), system_clock())))
    if (was_simulated := store.recall(_SIMULATED_KEY) is not None) != is_simulated:
        # Damage can take the mark away.
        if was_simulated or not (store.is_empty() or store.losses):
            kind = "a simulated" if was_simulated else "a real"
            raise InputError(f"{data_dir}: holds the readings of {kind} home. Choose another with --data-dir")
        try:
            store.keep(_SIMULATED_KEY, b"")
        except sqlite3.Error as error:
            raise database_error(f"{store_file(data_dir)}: cannot be written", data_dir, error) from error
        ControlsFile(data_dir).switch("control", True, system_clock())
    feeds = HomeFeeds(home, folder, data_dir / "feeds")
    discovery = HomeAssistantDiscovery(home.mqtt, list(home.devices)) if home.mqtt and home.mqtt.discovery else None
    feeds.start()
    stack.callback(feeds.stop)
    if discovery:
        discovery.start()
        stack.callback(discovery.stop)
    return store, feeds, discovery


def start_gateway(
    stack: ExitStack,
    home: HomeSettings,
    driver: Driver,
    outside: Outside,
    store: Store,
    identity: Identity | None,
    clock: Clock = system_clock,
) -> tuple[Gateway, Renewer | None]:
    delay_s = random.uniform(0, home.timing.start_spread_seconds)
    make_link = identity.make_link if identity else Link
    gateway = Gateway(home, driver, outside, store, clock().replace(microsecond=0), make_link, delay_s)
    gateway.start()
    stack.callback(lambda: gateway.stop(clock()))
    if identity is None or gateway.uplink is None:
        return gateway, None
    renewer = Renewer(identity, gateway.uplink.is_in_touch)
    renewer.start()
    stack.callback(renewer.stop)
    return gateway, renewer
