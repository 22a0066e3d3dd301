"""The kinds of fault, and the loop that injects them one after another while earlier ones last."""

import random
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, islice
from typing import NamedTuple

from edge_agent.drivers.simulated.electronics import Malfunction
from edge_agent.home.locations import store_file
from fleet_sim.faults.clock import FastClock
from fleet_sim.faults.meddler import Meddling
from fleet_sim.faults.operations import Operator
from fleet_sim.faults.processes import Broker, Service
from fleet_sim.faults.rig import Member, Rig
from fleet_sim.faults.stored import damage_bundle

MINUTES_APART, LONG_MINUTES, LONG_EVERY = 3, 70, 8
"""A long outage outlasts a schedule."""
SERVER = "server"
_RECOVERY_MINUTES, _SLOWEST_START_MINUTES = 2, 60
_JUMPS_S = -365 * 86400, -86400, -3600, -200, 200, 3600, 86400, 365 * 86400

Undo = Callable[[], Iterator[None] | None]
"""An undoing that takes a while gives its steps."""


class Scene(NamedTuple):
    rig: Rig
    operator: Operator
    member: Member
    rng: random.Random
    is_in_reach: Callable[[str], bool]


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


def _broken(malfunction: Malfunction, scene: Scene) -> Undo:
    house = scene.member.house
    house.break_device(name := scene.rng.choice(house.devices), malfunction)
    return partial(house.break_device, name, None)


def _meddled(meddling: Meddling, scene: Scene) -> Undo:
    scene.member.meddler.meddle(meddling)
    return partial(scene.member.meddler.meddle, Meddling.NONE)


def _jumped(clock: FastClock, rng: random.Random, scale: float = 1) -> Undo:
    clock.error.value = scale * rng.choice(_JUMPS_S)
    return partial(setattr, clock.error, "value", 0)


def _filled(service: Service) -> Undo:
    service.fill_disk(True)
    return partial(service.fill_disk, False)


def _backed_up(operator: Operator, undo: Undo = lambda: None) -> Undo:
    operator.back_up()
    return undo


OF_A_HOME: dict[str, Callable[[Scene], Undo]] = {
    "gateway killed": lambda s: _gateway_killed(s.member),
    "link cut": partial(_meddled, Meddling.CUT),
    "messages repeated": partial(_meddled, Meddling.REPEAT),
    "messages reordered": partial(_meddled, Meddling.REORDER),
    "bundle and messages garbled": partial(_meddled, Meddling.GARBLE),
    "gateway's clock jumped": lambda s: _jumped(s.member.clock, s.rng),
    "gateway's disk full": lambda s: _filled(s.member.service),
    "gateway's store damaged": lambda s: _gateway_killed(
        s.member, partial(s.rig.copies.damage_gateway, s.member.name, store_file(s.member.data_dir), s.rng)
    ),
    "stored bundle damaged": lambda s: _gateway_killed(
        s.member, partial(damage_bundle, store_file(s.member.data_dir), s.rng)
    ),
    "device unreadable": partial(_broken, Malfunction.UNREADABLE),
    "device offline": partial(_broken, Malfunction.OFFLINE),
    "device slow": partial(_broken, Malfunction.SLOW),
    "device's sensor stuck": partial(_broken, Malfunction.STUCK_LEVEL),
    "device disobedient": partial(_broken, Malfunction.DISOBEDIENT),
}
OF_THE_SERVER: dict[str, Callable[[Scene], Undo]] = {
    "aggregator killed": lambda s: _killed(s.rig.aggregator),
    "broker killed": lambda s: _killed(s.rig.broker),
    # Two clocks that are wrong by the same amount would vouch for each other.
    "aggregator's clock jumped": lambda s: _jumped(s.rig.aggregator_clock, s.rng, scale=2),
    "aggregator's disk full": lambda s: _filled(s.rig.aggregator),
    "aggregator's store damaged": lambda s: _killed(
        s.rig.aggregator, partial(s.rig.copies.damage_aggregator, s.rig.store, s.rng, s.rig.ledger)
    ),
    "backup": lambda s: _backed_up(s.operator),
    "backup on a full disk": lambda s: _backed_up(s.operator, _filled(s.rig.aggregator)),
    "restored": lambda s: _killed(s.rig.aggregator, s.operator.restore),
    "released on a full disk": lambda s: partial(s.operator.release_on_a_full_disk, s.is_in_reach),
}
KINDS = *OF_A_HOME, *OF_THE_SERVER
_LEAVING_IN_REACH = "messages repeated", "gateway's disk full", "backup"
"""These excuse no excess over the fleet's limit."""


class Series:
    def __init__(self, rig: Rig, seed: int, on_fault: Callable[[], None]) -> None:
        self._rig, self._rng, self._on_fault = rig, random.Random(seed), on_fault
        self.operator, self.injected = Operator(rig), Counter[str]()
        self.crashes = 0
        self.server_faulty = set[int]()
        """In minutes from the epoch."""
        self._lasting: dict[str, Iterator[None]] = {}
        """By target, the steps to the end of its fault."""
        self._asked_at = 0.0

    def run(self, faults: int) -> None:
        self.wait(MINUTES_APART)
        self.operator.back_up()
        shuffled_rounds = (kind for _ in count() for kind in self._rng.sample(KINDS, len(KINDS)))
        for kind in islice(shuffled_rounds, faults):
            self._inject(kind)
            self._on_fault()
            self.wait(MINUTES_APART)
        while self._lasting:
            self.wait(1)

    def wait(self, minutes: float) -> None:
        rig, until = self._rig, self._minute() + minutes
        while (minute := self._minute()) < until:
            for target, steps in list(self._lasting.items()):
                if next(steps, "over"):
                    del self._lasting[target]
                    self._asked_at = 0.0 if target == SERVER else self._asked_at
            for service in rig.aggregator, *(member.service for member in rig.members):
                if service.has_crashed:
                    self.crashes += 1
                    service.start()
            if SERVER not in self._lasting and minute - self._asked_at >= 3:
                self._asked_at = minute
                self.operator.keep_programmes_going()
            time.sleep(0.1)

    def _inject(self, kind: str) -> None:
        """The whole fault is drawn before any waiting, so that the seed alone decides it."""
        rig, rng = self._rig, random.Random(self._rng.random())
        self.injected[kind] += 1
        is_long = kind in ("link cut", "aggregator killed") and self.injected[kind] % LONG_EVERY == 2
        minutes = LONG_MINUTES if is_long else rng.uniform(1, 4) if kind in OF_THE_SERVER else rng.uniform(1, 12)
        member = rng.choice(rig.members)
        target = member.name if kind in OF_A_HOME else SERVER
        while target in self._lasting:
            self.wait(0.5)
        faulty = self.server_faulty if target == SERVER else member.house.trace.faulty
        began, scene = self._minute(), Scene(rig, self.operator, member, rng, lambda name: name not in self._lasting)
        undo = (OF_A_HOME | OF_THE_SERVER)[kind](scene)
        ends, noted = self._minute() + minutes, set() if kind in _LEAVING_IN_REACH else faulty
        self._lasting[target] = self._ending(target, began, ends, undo, noted)
        with (rig.folder / "faults.log").open("a") as log:
            print(f"{time.strftime('%H:%M:%S')} {rig.clock():%H:%M} {target}: {kind} for {minutes:.0f} min", file=log)

    def _ending(self, target: str, began: float, ends: float, undo: Undo, faulty: set[int]) -> Iterator[None]:
        """A fault lasts until its target runs again, which on a busy machine takes many minutes of the fast clock."""
        while self._minute() < ends:
            yield
        yield from undo() or ()
        undone = self._minute()
        while self._minute() < undone + _RECOVERY_MINUTES or (
            not self._is_running(target, undone) and self._minute() < undone + _SLOWEST_START_MINUTES
        ):
            yield
        faulty.update(range(int(began), int(self._minute()) + 1))

    def _minute(self) -> float:
        return self._rig.clock.true_seconds() / 60

    def _is_running(self, target: str, since_minute: float) -> bool:
        if target == SERVER:
            return self._rig.is_connected()
        return all(member.house.read_at > 60 * since_minute for member in self._rig.members if member.name == target)
