"""What runs in each process: the real services, with only the clock and the wires to the house replaced."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from aggregator.daemon import Deployment, serve_until
from aggregator.settings import SETTINGS_FILE, AggregatorSettings
from edge_agent.cycle.clock_watch import ClockWatch
from edge_agent.cycle.gateway import Gateway
from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.drivers.simulated.generated import DayAheadMarket, GeneratedPrices, GeneratedWeather
from edge_agent.drivers.simulated.table import SimulatedTable
from edge_agent.drivers.worker import Worker
from edge_agent.forecast.outlook import Outside
from edge_agent.home.controls_file import ControlsFile
from edge_agent.home.feeds import HomeFeeds
from edge_agent.home.locations import store_file
from edge_agent.home.membership import as_member
from edge_agent.home.settings import HomeSettings
from edge_agent.home.tariff import TariffPrices
from edge_agent.programs.dispatch.program import HomeDispatch
from edge_agent.programs.load_control.program import HomeLoadControl
from edge_agent.runtime.assembly import release_devices, start_gateway
from edge_agent.runtime.daemon import run_until
from edge_agent.runtime.service import GatewayService, Surroundings
from edge_agent.snapshot import GRID, Command, IntervalRecord, Measurement
from edge_agent.store import Store, open_sound_store
from fleet_sim.faults.clock import STEP_SECONDS, FastClock
from fleet_sim.faults.signal_watch import SignalWatch
from hearth_runtime.settings import load_settings
from hearth_runtime.slots import slot_of
from protocol.messages import Schedule

Tables = Mapping[str, SimulatedTable]


def run_aggregator(data_dir: Path, port: int, clock: FastClock) -> None:
    settings = load_settings(data_dir / SETTINGS_FILE, AggregatorSettings)
    deployment = Deployment(data_dir, settings, data_dir, port, clock=clock, step_seconds=STEP_SECONDS, trains=False)
    serve_until(threading.Event(), deployment)


class _Wires:
    """The real steering, of a house in another process that outlives the gateway."""

    def __init__(self, home: HomeSettings, data_dir: Path, clock: FastClock, house: Connection, tables: Tables) -> None:
        self._connection, self._lock = house, threading.RLock()
        self._registers = {name: table.registers for name, table in tables.items()}
        self.devices = HomeDrivers(home.with_drivers(tables), data_dir, clock.true_seconds, clock)
        self.gateway: Gateway | None = None
        self.signals = SignalWatch(clock)
        self._followed: tuple[Schedule | None, bool] | None = None
        self._loop = Worker("the fast loop", self._tick, STEP_SECONDS)
        self._loop.start()

    def call(self, name: str, *arguments: Any) -> Any:
        with self._lock:
            self._connection.send((name, arguments))
            return self._connection.recv()

    def read(self, now: datetime) -> Mapping[str, Measurement]:
        self.call("cycled")
        self._exchange()
        measurements = self.devices.read(now)
        self.signals.note_read()
        return measurements

    def write(self, device: str, command: Command | None, now: datetime) -> None:
        self.devices.write(device, command, now)
        self._loop.wake()
        if self.gateway and command:
            lapses_at = self.devices.steered[device].expires_at
            self.call("commanded", list(self.signals.overruns(self.gateway, device, lapses_at, now)))

    def step_time(self) -> datetime:
        """The clock of the gateway's loop. Between steps, the house is told what the gateway follows."""
        if self.gateway and self.gateway.uplink:
            followed = self.gateway.program(HomeDispatch).schedule, bool(self.gateway.program(HomeLoadControl).switched)
            if followed != self._followed:
                self._followed = followed
                self.call("follows", _shares_kw(followed[0]), followed[1])
        return self.signals.step_time()

    def attach(self, gateway: Gateway) -> None:
        self.gateway = gateway
        if gateway.uplink:
            deliver = (link := gateway.uplink.link).deliver
            link.deliver = lambda handle: deliver(self.signals.timing(handle))  # type: ignore[method-assign]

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

        def watched(records: Sequence[IntervalRecord], to_outbox: bool) -> None:
            rows = [(record.start, record.end, record.power_kw[GRID]) for record in records if to_outbox]
            self.call("measured", rows)
            add_records(records, to_outbox)
            self.call("committed", rows)

        store.add_records = watched  # type: ignore[method-assign]


def _shares_kw(schedule: Schedule | None) -> dict[int, float]:
    if schedule is None:
        return {}
    slots = range(slot_of(schedule.start), slot_of(schedule.expires))
    return {slot: kw for slot, kw in zip(slots, schedule.max_kw, strict=False) if kw is not None}


def run_gateway(
    settings: HomeSettings, data_dir: Path, seed: int, clock: FastClock, house: Connection, tables: Tables
) -> None:
    home, identity = as_member(settings, data_dir)
    wires, zone = _Wires(settings, data_dir, clock, house, tables), settings.zone
    prices = TariffPrices(home.tariff, DayAheadMarket(GeneratedPrices(seed, zone), zone), zone)
    outside = Outside(prices, GeneratedWeather(seed, zone))

    @contextmanager
    def open_service() -> Iterator[GatewayService]:
        with ExitStack() as stack:
            wires.watch(store := stack.enter_context(closing(open_sound_store(store_file(data_dir), clock()))))
            gateway, renewer = start_gateway(stack, home, wires, outside, store, identity, clock)
            wires.attach(gateway)
            # As on a Pi that cannot reach a time server.
            watch = ClockWatch(store, lambda: None, data_dir / "no-time-server", clock.true_seconds, can_ask=True)
            feeds = HomeFeeds(home, data_dir, data_dir / "feeds")
            around = Surroundings(ControlsFile(data_dir), feeds, devices=wires.devices, clock=watch, renewer=renewer)
            yield GatewayService(home, gateway, around)

    run_until(threading.Event(), open_service, wires.step_time, STEP_SECONDS)


def release_gateway(
    settings: HomeSettings, data_dir: Path, clock: FastClock, house: Connection, tables: Tables
) -> None:
    """What the systemd unit runs when a gateway has died."""
    release_devices(_Wires(settings, data_dir, clock, house, tables).devices)
