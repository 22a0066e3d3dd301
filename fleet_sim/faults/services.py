"""What runs in each process: the real services, with only the clock and the wires to the house replaced."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from aggregator.daemon import Site, serve_until
from aggregator.settings import SETTINGS_FILE, AggregatorSettings
from edge_agent.controls_file import ControlsFile
from edge_agent.drivers.simulated.generated import DayAheadMarket, GeneratedPrices, GeneratedWeather
from edge_agent.feeds import HomeFeeds
from edge_agent.gateway import Gateway
from edge_agent.live.assembly import start_gateway
from edge_agent.live.clock_watch import ClockWatch
from edge_agent.live.daemon import run_until
from edge_agent.live.station import Station, Surroundings
from edge_agent.locations import store_file
from edge_agent.membership import as_member
from edge_agent.outlook import Outside
from edge_agent.recorder import Record
from edge_agent.settings import HomeSettings
from edge_agent.snapshot import GRID, Command, Measurement
from edge_agent.store import Store, open_sound_store
from edge_agent.tariff import TariffPrices
from fleet_sim.faults.clock import STEP_SECONDS, FastClock
from protocol.settings import load_settings


def run_aggregator(data_dir: Path, port: int, clock: FastClock) -> None:
    settings = load_settings(data_dir / SETTINGS_FILE, AggregatorSettings)
    serve_until(
        threading.Event(),
        Site(data_dir, settings, data_dir, port, clock=clock, step_seconds=STEP_SECONDS, trains=False),
    )


class _Wires:
    """A driver for a house in another process, which outlives the gateway."""

    def __init__(self, connection: Connection, clock: FastClock) -> None:
        self._connection, self._clock = connection, clock
        self.gateway: Gateway | None = None
        self._error_seconds = 0.0

    def clock(self) -> datetime:
        self._error_seconds = self._clock.error.value
        return self._clock()

    def call(self, name: str, *arguments: Any) -> Any:
        self._connection.send((name, arguments))
        return self._connection.recv()

    def read(self, now: datetime) -> Mapping[str, Measurement]:
        return dict(self.call("read"))

    def write(self, device: str, command: Command | None, now: datetime) -> None:
        signals = []
        if (gateway := self.gateway) and gateway.uplink and command:
            signals = [
                gateway.schedule,
                gateway.uplink.switching(now) if device in gateway.participant.switched else None,
            ]
        self.call("write", device, command, self._error_seconds, [signal.expires for signal in signals if signal])

    def watch(self, store: Store) -> None:
        """The house is told of each reading before its commit and after, since a kill can come between."""
        add_records = store.add_records

        def watched(records: Sequence[Record], to_outbox: bool) -> None:
            rows = [(record.start, record.end, record.power_kw[GRID]) for record in records if to_outbox]
            self.call("measured", rows)
            add_records(records, to_outbox)
            self.call("committed", rows)

        store.add_records = watched  # type: ignore[method-assign]


def run_gateway(settings: HomeSettings, data_dir: Path, seed: int, clock: FastClock, house: Connection) -> None:
    (home, identity), wires, zone = as_member(settings, data_dir), _Wires(house, clock), settings.zone
    prices = TariffPrices(home.tariff, DayAheadMarket(GeneratedPrices(seed, zone), zone), zone)
    outside = Outside(prices, GeneratedWeather(seed, zone))

    @contextmanager
    def open_station() -> Iterator[Station]:
        with ExitStack() as stack:
            wires.watch(store := stack.enter_context(closing(open_sound_store(store_file(data_dir), clock()))))
            wires.gateway, renewer = start_gateway(stack, home, wires, outside, store, identity, wires.clock)
            wires.call("warned", store.recent_losses(clock()))
            # As on a Pi that cannot reach a time server.
            watch = ClockWatch(store, lambda: None, data_dir / "no-time-server", clock.true_seconds, can_ask=True)
            feeds = HomeFeeds(home, data_dir, data_dir / "feeds")
            around = Surroundings(ControlsFile(data_dir), feeds, clock=watch, renewer=renewer)
            yield Station(home, wires.gateway, around)

    run_until(threading.Event(), open_station, wires.clock, STEP_SECONDS)
