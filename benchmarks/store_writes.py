"""What a gateway writes to its disk in a day, as the kernel counts it, and the size at which its store settles.

Linux only. TMPDIR must be on a disk: writes to a tmpfs are not counted.
"""

import argparse
import os
import shutil
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from aggregator.fleet.broker import embedded_broker
from aggregator.service import Aggregator, Resources
from aggregator.store import Store as AggregatorStore
from edge_agent.cli.commands.run import EXAMPLE_HOME
from edge_agent.cycle.gateway import Gateway
from edge_agent.drivers.simulated.catalogue import drawn_interfaces
from edge_agent.drivers.simulated.clocked import ClockedHome
from edge_agent.drivers.simulated.generated import DayAheadMarket, GeneratedPrices, GeneratedWeather, generated_days
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.drivers.simulated.surroundings import DayByDay
from edge_agent.forecast.outlook import Outside
from edge_agent.home.settings import HomeSettings, Membership
from edge_agent.home.tariff import TariffPrices
from edge_agent.snapshot import IntervalRecord
from edge_agent.store import Store
from fleet_sim.simulation.lockstep import ROUND_TRIP, Lockstep
from hearth_runtime.settings import load_settings
from hearth_runtime.sqlite.database import IN_MEMORY

START, DAY_SECONDS = datetime(2026, 3, 2, tzinfo=UTC), 86400
WRITEBACK_SECONDS = 30
"""Linux writes a changed page out after this long. On a virtual clock that has to be asked for."""


class CopyingStore(Store):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.added: list[IntervalRecord] = []

    def add_records(self, records: Sequence[IntervalRecord], to_outbox: bool) -> None:
        super().add_records(records, to_outbox)
        self.added.extend(records)


def bytes_written() -> int:
    return int(dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())["write_bytes"])


def live_a_day(path: Path, in_fleet: bool) -> tuple[int, list[IntervalRecord]]:
    """The bytes written, and what was recorded."""
    home, fleet = load_settings(EXAMPLE_HOME, HomeSettings), Lockstep(START)
    with ExitStack() as stack:
        if in_fleet:
            broker = stack.enter_context(embedded_broker())
            home = home.model_copy(update={"aggregator": Membership(broker=str(broker), home="a")})
            fleet.aggregator = Aggregator(
                AggregatorStore(IN_MEMORY), broker, "default", START, resources=Resources(fleet.traffic.make_link)
            )
            fleet.aggregator.start()
            stack.callback(fleet.aggregator.stop)
        store = stack.enter_context(closing(CopyingStore(path)))
        house = SimulatedHome(home, DayByDay(generated_days(1, 1), home.zone), [1], START)
        prices = TariffPrices(home.tariff, DayAheadMarket(GeneratedPrices(1, home.zone), home.zone), home.zone)
        outside = Outside(prices, GeneratedWeather(1, home.zone))
        devices = ClockedHome(home, house, drawn_interfaces(home, [1]))
        fleet.gateways.append(gateway := Gateway(home, devices, outside, store, START, fleet.traffic.make_link))
        gateway.start()
        stack.callback(lambda: gateway.stop(fleet.now))
        files = [stack.enter_context(file.open("rb")) for file in path.parent.glob(f"{path.name}*")]
        before = bytes_written()
        for second in range(0, DAY_SECONDS + 1, home.timing.cycle_seconds):
            fleet.now = START + timedelta(seconds=second)
            gateway.cycle(fleet.now)
            fleet.converse(ROUND_TRIP)
            for file in files if second % WRITEBACK_SECONDS == 0 else ():
                os.fdatasync(file)
        if store.unsent(1, with_load=False):
            raise SystemExit("the aggregator has left readings unconfirmed")
        return bytes_written() - before, store.added


def grow_old(path: Path, day: list[IntervalRecord], days: int) -> None:
    """IntervalRecord `day` again and again, up to `START`."""
    with closing(Store(path, durable=False)) as store:
        for age in range(days, 0, -1):
            back = age * DAY_SECONDS
            for at in range(0, len(day), 60):
                hour = [
                    replace(record, start=record.start - back, end=record.end - back) for record in day[at : at + 60]
                ]
                store.add_records(hour, to_outbox=False)
            if (lived := days - age + 1) in (7, 30, 365, 735, days):
                print(f"after {lived} days the store takes {path.stat().st_size / 1e6:.1f} MB", flush=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--days", type=int, default=800, help="The store's age on the day that is measured.")
with TemporaryDirectory() as folder:
    days = parser.parse_args().days
    written, day = live_a_day(Path(folder, "new.db"), in_fleet=False)
    if not written:
        raise SystemExit(f"the kernel counts no writes to {folder}. Set TMPDIR to a folder on a disk")
    print(f"first day, alone: {written / 1e6:.1f} MB written for {len(day)} records", flush=True)
    grow_old(old := Path(folder, "old.db"), day, days)
    for name, in_fleet in ("alone", False), ("in a fleet", True):
        with Path(shutil.copy(old, Path(folder, f"{name}.db"))).open("rb") as copy:
            os.fsync(copy.fileno())
            # The copy is cached in large pieces, each of which would count whole when one page of it changes.
            os.posix_fadvise(copy.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        written, _ = live_a_day(Path(copy.name), in_fleet)
        pages = written / os.sysconf("SC_PAGE_SIZE") / len(day)
        print(f"day {days + 1}, {name}: {written / 1e6:.1f} MB written, {pages:.1f} memory pages a record", flush=True)
