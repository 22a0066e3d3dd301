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
from edge_agent.drivers.real.home import RealHome
from edge_agent.drivers.real.worker import Worker
from edge_agent.drivers.simulated.generated import DayAheadMarket, GeneratedPrices, GeneratedWeather
from edge_agent.drivers.simulated.table import SimulatedTable
from edge_agent.feeds import HomeFeeds
from edge_agent.gateway import Gateway
from edge_agent.live.assembly import release_devices, start_gateway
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

Tables = Mapping[str, SimulatedTable]


def run_aggregator(data_dir: Path, port: int, clock: FastClock) -> None:
    settings = load_settings(data_dir / SETTINGS_FILE, AggregatorSettings)
    serve_until(
        threading.Event(),
        Site(data_dir, settings, data_dir, port, clock=clock, step_seconds=STEP_SECONDS, trains=False),
    )


class _Wires:
    """The real steering, of a house in another process that outlives the gateway."""

    def __init__(self, home: HomeSettings, data_dir: Path, clock: FastClock, house: Connection, tables: Tables) -> None:
        self._connection, self._lock = house, threading.RLock()
        self._registers = {name: table.registers for name, table in tables.items()}
        self.devices = RealHome(home, data_dir, clock.true_seconds, clock, simulated=tables)
        self.gateway: Gateway | None = None
        self._loop = Worker("the fast loop", self._tick, STEP_SECONDS)
        self._loop.start()

    def call(self, name: str, *arguments: Any) -> Any:
        with self._lock:
            self._connection.send((name, arguments))
            return self._connection.recv()

    def read(self, now: datetime) -> Mapping[str, Measurement]:
        self.call("cycled")
        self._exchange()
        return self.devices.read(now)

    def write(self, device: str, command: Command | None, now: datetime) -> None:
        self.devices.write(device, command, now)
        self._loop.wake()
        if (gateway := self.gateway) and gateway.uplink and command:
            switching = gateway.uplink.switching(now) if device in gateway.participant.switched else None
            lapses_at = self.devices.steered[device].expires_at
            self.call(
                "commanded", [lapses_at - each.expires.timestamp() for each in (gateway.schedule, switching) if each]
            )

    def _tick(self) -> None:
        self._exchange()
        self.devices.tick()
        if any(registers.written for registers in self._registers.values()):
            self._exchange()

    def _exchange(self) -> None:
        with self._lock:
            written = [
                (name, *registers.written.popleft())
                for name, registers in self._registers.items()
                for _ in range(len(registers.written))
            ]
            for name, reported in self.call("exchange", written).items():
                self._registers[name].reported = reported

    def watch(self, store: Store) -> None:
        """The house is told of each reading before its commit and after, since a kill can come between."""
        add_records = store.add_records

        def watched(records: Sequence[Record], to_outbox: bool) -> None:
            rows = [(record.start, record.end, record.power_kw[GRID]) for record in records if to_outbox]
            self.call("measured", rows)
            add_records(records, to_outbox)
            self.call("committed", rows)

        store.add_records = watched  # type: ignore[method-assign]


def run_gateway(
    settings: HomeSettings, data_dir: Path, seed: int, clock: FastClock, house: Connection, tables: Tables
) -> None:
    (home, identity), wires, zone = (
        as_member(settings, data_dir),
        _Wires(settings, data_dir, clock, house, tables),
        settings.zone,
    )
    prices = TariffPrices(home.tariff, DayAheadMarket(GeneratedPrices(seed, zone), zone), zone)
    outside = Outside(prices, GeneratedWeather(seed, zone))

    @contextmanager
    def open_station() -> Iterator[Station]:
        with ExitStack() as stack:
            wires.watch(store := stack.enter_context(closing(open_sound_store(store_file(data_dir), clock()))))
            wires.gateway, renewer = start_gateway(stack, home, wires, outside, store, identity, clock)
            wires.call("warned", store.recent_losses(clock()))
            # As on a Pi that cannot reach a time server.
            watch = ClockWatch(store, lambda: None, data_dir / "no-time-server", clock.true_seconds, can_ask=True)
            feeds = HomeFeeds(home, data_dir, data_dir / "feeds")
            around = Surroundings(ControlsFile(data_dir), feeds, devices=wires.devices, clock=watch, renewer=renewer)
            yield Station(home, wires.gateway, around)

    run_until(threading.Event(), open_station, clock, STEP_SECONDS)


def release_gateway(
    settings: HomeSettings, data_dir: Path, clock: FastClock, house: Connection, tables: Tables
) -> None:
    """What the systemd unit runs when a gateway has died."""
    release_devices(_Wires(settings, data_dir, clock, house, tables).devices)
