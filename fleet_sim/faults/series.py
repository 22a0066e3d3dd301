"""The kinds of fault, and the loop that injects them one after another while earlier ones last."""

import random
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from pathlib import Path

from aggregator.store import STORE_FILE
from edge_agent.drivers.simulated.electronics import Malfunction
from edge_agent.locations import store_file
from fleet_sim.faults.clock import FastClock
from fleet_sim.faults.damage import damage_bundle, damage_database
from fleet_sim.faults.meddler import Meddling
from fleet_sim.faults.processes import Broker, Service
from fleet_sim.faults.rig import Member, Rig

MINUTES_APART, LONG_MINUTES, LONG_EVERY = 3, 70, 8
"""A long outage outlasts a schedule."""
LIMIT_KW_A_HOME = 3
_SLOWEST_START_MINUTES = 60
_JUMPS_S = -365 * 86400, -86400, -3600, -200, 200, 3600, 86400, 365 * 86400

Undo = Callable[[], None]


def _killed(process: Broker | Service, meanwhile: Callable[[], None] = lambda: None) -> Undo:
    process.kill()
    meanwhile()
    return process.start


def _gateway_killed(member: Member, meanwhile: Callable[[], None] = lambda: None) -> Undo:
    def restart() -> None:
        member.release.kill()
        member.service.start()

    member.service.kill()
    member.release.start()
    meanwhile()
    return restart


def _damaged(damage: Callable[[Path, random.Random], None], member: Member, rng: random.Random) -> Undo:
    return _gateway_killed(member, partial(damage, store_file(member.data_dir), rng))


def _broken(malfunction: Malfunction, member: Member, rng: random.Random) -> Undo:
    member.house.break_device(name := rng.choice(member.house.devices), malfunction)
    return partial(member.house.break_device, name, None)


def _meddled(meddling: Meddling, member: Member, _rng: random.Random) -> Undo:
    member.meddler.meddle(meddling)
    return partial(member.meddler.meddle, Meddling.NONE)


def _jumped(clock: FastClock, rng: random.Random, scale: float = 1) -> Undo:
    clock.error.value = scale * rng.choice(_JUMPS_S)
    return partial(setattr, clock.error, "value", 0)


def _filled(service: Service) -> Undo:
    service.fill_disk(True)
    return partial(service.fill_disk, False)


OF_A_HOME: dict[str, Callable[[Member, random.Random], Undo]] = {
    "gateway killed": lambda member, _: _gateway_killed(member),
    "link cut": partial(_meddled, Meddling.CUT),
    "messages repeated": partial(_meddled, Meddling.REPEAT),
    "messages reordered": partial(_meddled, Meddling.REORDER),
    "bundle and messages garbled": partial(_meddled, Meddling.GARBLE),
    "gateway's clock jumped": lambda member, rng: _jumped(member.clock, rng),
    "gateway's disk full": lambda member, _: _filled(member.service),
    "gateway's store damaged": partial(_damaged, damage_database),
    "stored bundle damaged": partial(_damaged, damage_bundle),
    "device unreadable": partial(_broken, Malfunction.UNREADABLE),
    "device offline": partial(_broken, Malfunction.OFFLINE),
    "device slow": partial(_broken, Malfunction.SLOW),
    "device's sensor stuck": partial(_broken, Malfunction.STUCK_LEVEL),
    "device disobedient": partial(_broken, Malfunction.DISOBEDIENT),
}
OF_THE_SERVER: dict[str, Callable[[Rig, random.Random], Undo]] = {
    "aggregator killed": lambda rig, _: _killed(rig.aggregator),
    "broker killed": lambda rig, _: _killed(rig.broker),
    # Two clocks that are wrong by the same amount would vouch for each other.
    "aggregator's clock jumped": lambda rig, rng: _jumped(rig.aggregator_clock, rng, scale=2),
    "aggregator's disk full": lambda rig, _: _filled(rig.aggregator),
    "aggregator's store damaged": lambda r, rng: _killed(
        r.aggregator, partial(damage_database, r.data_dir / STORE_FILE, rng)
    ),
}
KINDS = *OF_A_HOME, *OF_THE_SERVER


def _rounds_of_kinds(rng: random.Random) -> Iterator[str]:
    for _ in count():
        yield from rng.sample(KINDS, len(KINDS))


class Series:
    def __init__(self, rig: Rig, seed: int, on_fault: Callable[[], None]) -> None:
        self._rig, self._rng, self._on_fault = rig, random.Random(seed), on_fault
        self.injected = Counter[str]()
        self.crashes = 0
        self._lasting: dict[str, tuple[float, Undo | None]] = {}
        """By target, with the minute at which it ends. A target that has recovered is given a moment to start."""
        self._asked_at = 0.0

    def run(self, faults: int) -> None:
        self._wait(10)
        for _, kind in zip(range(faults), _rounds_of_kinds(self._rng), strict=False):
            self._inject(kind)
            self._on_fault()
            self._wait(MINUTES_APART)
        while self._lasting:
            self._wait(1)

    def _inject(self, kind: str) -> None:
        """It is all drawn before any waiting, so that the seed alone decides it."""
        rig, rng = self._rig, random.Random(self._rng.random())
        self.injected[kind] += 1
        is_long = kind in ("link cut", "aggregator killed") and self.injected[kind] % LONG_EVERY == 2
        minutes = LONG_MINUTES if is_long else rng.uniform(1, 4) if kind in OF_THE_SERVER else rng.uniform(1, 12)
        member = rng.choice(rig.members)
        target = member.name if kind in OF_A_HOME else "server"
        while target in self._lasting:
            self._wait(0.5)
        undo = OF_A_HOME[kind](member, rng) if kind in OF_A_HOME else OF_THE_SERVER[kind](rig, rng)
        self._lasting[target] = self._minute() + minutes, undo
        with (rig.folder / "faults.log").open("a") as log:
            print(f"{time.strftime('%H:%M:%S')} {rig.clock():%H:%M} {target}: {kind} for {minutes:.0f} min", file=log)

    def _minute(self) -> float:
        return self._rig.clock.true_seconds() / 60

    def _wait(self, minutes: float) -> None:
        rig, until = self._rig, self._minute() + minutes
        while (minute := self._minute()) < until:
            for target, (ends, undo) in list(self._lasting.items()):
                if minute >= ends and undo is not None:
                    undo()
                    self._lasting[target] = minute + 2, None
                elif minute >= ends and (self._is_running(target, ends - 2) or minute >= ends + _SLOWEST_START_MINUTES):
                    del self._lasting[target]
            for service in rig.aggregator, *(member.service for member in rig.members):
                if service.has_crashed:
                    self.crashes += 1
                    service.start()
            if "server" not in self._lasting and minute - self._asked_at >= 5:
                self._asked_at = minute
                self._keep_events_going()
            time.sleep(0.05)

    def _is_running(self, target: str, since_minute: float) -> bool:
        """On a busy machine, a start takes many minutes of the fast clock."""
        return all(member.house.read_at > 60 * since_minute for member in self._rig.members if member.name == target)

    def _keep_events_going(self) -> None:
        """A limit stands throughout, and one shed follows another. A shed that overlaps the last is refused."""
        rig = self._rig
        if not (rig.call("GET", "/dispatch") or {}).get("requests"):
            rig.call("POST", "/dispatch/requests", {"limit_kw": LIMIT_KW_A_HOME * len(rig.members)})
        if (rig.call("GET", "/load-control") or {}).get("units"):
            shed = {"shed_kw": 0.3 * len(rig.members), "minutes": 30, "recovery_minutes": 30}
            rig.call("POST", "/load-control/requests", shed)
