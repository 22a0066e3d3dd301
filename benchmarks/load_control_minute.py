"""How long the running service's loop is held by each minute of a shed: planning, storing and encoding the switching.

Homes obey at once, and one in twenty falls silent. Taking in their reports, and the broker, are not part of it.
"""

import argparse
import time
from concurrent.futures import Future
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from aggregator.compute.workers import AtOnce
from aggregator.fleet.homes import Fleet
from aggregator.programs.load_control.live.members import units_of
from aggregator.programs.load_control.live.programme import WAIT_FOR_REPORTS, LoadControl
from aggregator.programs.load_control.live.records import ShedRecord
from aggregator.programs.load_control.live.requests import ShedRequest
from aggregator.programs.load_control.physics import Physics, Rooms
from aggregator.service import Aggregator, Resources
from aggregator.store import Store
from fleet_sim.studies.load_control import paper
from hearth_runtime.addresses import BrokerAddress
from protocol.messages import Message
from protocol.messages.load_control import Switching, ThermalModel, UnitModel, UnitReport
from protocol.transport.codec import encode
from protocol.transport.link import Link

START, MINUTE = datetime(2027, 7, 15, 13, tzinfo=UTC), timedelta(minutes=1)
SHED_KW_A_HOME, SILENT_FROM_MINUTE = 0.35, 18
BUILDING = "air_kwh_per_k", "wall_kwh_per_k", "air_outdoor_k_per_kw", "air_wall_k_per_kw", "wall_outdoor_k_per_kw"
UNIT = "rated_kw", "setpoint_c", "deadband_k", "min_on_minutes", "min_off_minutes"


class Mailbox(Link):
    def __init__(self) -> None:
        super().__init__(BrokerAddress("127.0.0.1"), "unconnected", "presence", ())
        self.bits: dict[str, str] = {}

    def publish(self, topic: str, message: Message, retain: bool = False) -> bool:
        assert isinstance(message, Switching)
        self.bits[topic.split("/")[3]] = message.units.get("ac", "")
        return bool(encode(message))


class Beside(AtOnce):
    """The service plans an event in another thread, so that time is counted apart."""

    seconds = 0.0

    def submit(self, job: Any, /, *arguments: Any, **named: Any) -> Future[Any]:
        began = time.thread_time()
        future = super().submit(job, *arguments, **named)
        self.seconds += time.thread_time() - began
        return future


def models(physics: Physics) -> list[ThermalModel]:
    units, rows = physics.units, range(len(physics.conditions.row_minutes))
    fixed = {key: getattr(units, key) for key in UNIT} | {key: getattr(units.building, key) for key in BUILDING}
    series = {key: getattr(units, key)[:, None] for key in ("cop", "min_c", "max_c")}
    series |= {"outdoor_c": physics.conditions.outdoor_c.T, "gains_kw": np.array([physics.gains_kw(r) for r in rows]).T}
    described = ({key: values[at].tolist() for key, values in (fixed | series).items()} for at in range(len(units)))
    return [
        ThermalModel(sent=START, start=START, units={"ac": UnitModel(mode="cool", through_thermostat=False, **unit)})
        for unit in described
    ]


def report(fleet: Fleet, names: list[str], rooms: Rooms, now: datetime) -> None:
    state, power_kw = rooms.state, rooms.on * rooms.physics.units.rated_kw
    for at, name in enumerate(names):
        unit = {key: values[at].item() for key, values in (vars(state) | {"power_kw": power_kw}).items()}
        units_of(fleet.heard_from(name, now)).reports = {
            "ac": (now, UnitReport(unexplained_kw=0, delay_minutes=0, **unit))
        }


def run(homes: int, store: Store) -> None:
    event, names = paper.afternoon(homes, np.random.default_rng(1)), [f"home-{at}" for at in range(homes)]
    mailbox, beside, rooms = Mailbox(), Beside(), Rooms(event.physics, event.state)
    resources = Resources(lambda *_: mailbox, workers=beside)
    service = Aggregator(store, mailbox.broker, "f", START - 60 * MINUTE, resources=resources)
    fleet, control = service.fleet, service.programmes.of(LoadControl)
    for name, model in zip(names, models(event.physics), strict=True):
        control.take(fleet.heard_from(name, START), model, START)
    request = ShedRequest(start=START + 15 * MINUTE, minutes=120, shed_kw=SHED_KW_A_HOME * homes)
    control.submit(record := ShedRecord(request=request, promised_kw=tuple(request.slot_kw)), START)
    seconds = []
    for minute in range(30):
        heard = names[: homes - homes // 20 * (minute >= SILENT_FROM_MINUTE)]
        report(fleet, heard, rooms, now := START + minute * MINUTE)
        mailbox.bits, began = {}, time.thread_time() - beside.seconds
        control.step(now + WAIT_FOR_REPORTS)
        seconds += [time.thread_time() - beside.seconds - began] * bool(mailbox.bits)
        told = np.array([mailbox.bits.get(name, "")[:1] for name in names])
        rooms.advance(np.where(told == "", rooms.thermostats(), told == "1"))
    error = np.nanmean(record.request.by_slot(record.delivered_by_minute())[0] / request.slot_kw[0]) - 1
    print(
        f"{homes:,} homes, in processor time: the first minute {seconds[0]:.2f} s, then a median of "
        f"{np.median(seconds[1:]):.2f} s and at most {max(seconds[1:]):.2f} s; the plan beside the loop "
        f"{beside.seconds:.2f} s; the first quarter-hour is counted {error:+.2%} off"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=10_000)
    with TemporaryDirectory() as folder, closing(Store(Path(folder, "aggregator.db"))) as opened:
        run(parser.parse_args().homes, opened)
