"""What the last week has cost, beside the same readings with batteries and cars in their normal mode.

Every other device counts as it was measured, since no reading shows what a thermostat would have done.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from edge_agent.cycle.gateway import Gateway
from edge_agent.devices.capabilities import Charging
from edge_agent.devices.kind import at_once_kw
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.horizon import Horizon
from edge_agent.snapshot import GRID, DeviceState, Measurement
from edge_agent.store import Store
from edge_agent.store.kept import Kept
from hearth_runtime.slots import SLOT_HOURS, SLOTS_A_DAY, Floats, slot_of, slot_starts

DAYS = 7


class Terms(NamedTuple):
    """What the readings do not say of a slot in which the home was steered."""

    import_price: float
    export_price: float
    plugged_in: tuple[str, ...]


_TERMS = TypeAdapter(dict[int, Terms])


@dataclass(frozen=True)
class Savings:
    hours: float
    bill: float
    saved: float | None
    """None in a home with no battery and no car."""


class SavingsBook:
    def __init__(self, home: HomeSettings, store: Store) -> None:
        self._home, self._store = home, store
        self._batteries = {name: device for name, device in home.devices.items() if device.storage}
        self._cars = home.having(lambda device: device.charging)
        self._terms: dict[int, Terms] = {}
        self._metered = GRID, *self._batteries, *self._cars
        self._readings: dict[int, Floats] = {}
        """Of a slot that has terms: each mean power, then each battery's charge."""
        self._noted_slot: int | None = None
        for day in range(DAYS + 1):
            self._terms |= _kept(day).read(store) or {}

    @property
    def states_savings(self) -> bool:
        return bool(self._batteries or self._cars)

    def follow(self, gateway: Gateway) -> None:
        """Notes the terms of each slot in which the gateway steers."""
        snapshot, plan = gateway.snapshot, gateway.decider.plan
        if snapshot and plan and gateway.controls.steers and (slot := slot_of(snapshot.time)) != self._noted_slot:
            self._noted_slot, prices = slot, (plan.horizon.import_price[0], plan.horizon.export_price[0])
            cars = tuple(name for name in self._cars if snapshot.devices[name].memory.ready)
            self.note(slot, Terms(round(float(prices[0]), 5), round(float(prices[1]), 5), cars))

    def note(self, slot: int, terms: Terms) -> None:
        """Only the slot's own day is written, which spares the flash."""
        self._terms = {at: each for at, each in self._terms.items() if at >= slot - DAYS * SLOTS_A_DAY} | {slot: terms}
        self._readings = {at: row for at, row in self._readings.items() if at in self._terms and at != slot}
        day = slot // SLOTS_A_DAY
        of_day = {at: each for at, each in self._terms.items() if at // SLOTS_A_DAY == day}
        _kept(day).save(self._store, of_day)

    def before(self, slot: int) -> Savings | None:
        return self.of_slots(slot - DAYS * SLOTS_A_DAY, DAYS * SLOTS_A_DAY)

    def of_slots(self, first: int, count: int) -> Savings | None:
        """The slots must lie within `DAYS` of the last that was noted."""
        self._read([slot for slot in self._terms if first <= slot < first + count and slot not in self._readings])
        hours = bill = saved = 0.0
        for counts, run in groupby(range(first, first + count), self._readings.__contains__):
            if counts and (slots := list(run)):
                columns = np.array([self._readings[slot] for slot in slots]).T
                powers_kw = dict(zip(self._metered, columns, strict=False))
                socs = dict(zip(self._batteries, columns[len(self._metered) :, 0].tolist(), strict=True))
                run_bill, run_saved = self._judge(slots[0], powers_kw, socs)
                hours, bill, saved = hours + len(slots) * SLOT_HOURS, bill + run_bill, saved + run_saved
        return Savings(hours, bill, saved if self.states_savings else None) if hours else None

    def _read(self, slots: Sequence[int]) -> None:
        """A week of readings is slow to query, so each past slot's are kept once they are whole."""
        for _, run in groupby(enumerate(sorted(slots)), lambda pair: pair[1] - pair[0]):
            first, *rest = (slot for _, slot in run)
            columns = [self._store.slot_means_kw(name, first, 1 + len(rest)) for name in self._metered]
            columns += [self._store.slot_levels(name, first, 1 + len(rest)) for name in self._batteries]
            rows = enumerate(np.transpose(columns), first)
            self._readings |= {slot: row for slot, row in rows if np.isfinite(row).all()}

    def _judge(self, first: int, powers_kw: Mapping[str, Floats], socs: Mapping[str, float]) -> tuple[float, float]:
        """The bill and the saving of an unbroken run of slots."""
        grid_kw = powers_kw[GRID]
        terms = [self._terms[first + at] for at in range(len(grid_kw))]
        buy, sell = np.array([each[:2] for each in terms]).T
        normal_kw = grid_kw - sum(kw for name, kw in powers_kw.items() if name != GRID)
        horizon = Horizon(np.asarray(slot_starts(first, len(terms) + 1), float), self._home.zone, buy, sell, normal_kw)
        for name, car in self._cars.items():
            normal_kw = normal_kw + _on_arrival_kw(powers_kw[name], [name in each.plugged_in for each in terms], car)
        wear = fuller_kwh = 0.0
        for name, battery in self._batteries.items():
            own_kw = battery.normal_kw(name, DeviceState(Measurement(soc=socs[name])), horizon, normal_kw)
            normal_kw = normal_kw + own_kw
            for power_kw, sign in (powers_kw[name], 1), (own_kw, -1):
                wear += sign * battery.running_cost(power_kw, horizon.hours)
                fuller_kwh += sign * battery.worth_kept(power_kw, horizon.hours, 1)
        # What is left in a battery has no sure price, so it gets the one that makes the saving smaller.
        left = fuller_kwh * max(float(buy.min() if fuller_kwh > 0 else buy.mean()), 0)
        bill = horizon.energy_bill(grid_kw)
        return bill, horizon.energy_bill(normal_kw) - bill - wear + left


def _kept(day: int) -> Kept[dict[int, Terms]]:
    return Kept(f"savings/{day % (DAYS + 1)}", _TERMS)


def _on_arrival_kw(power_kw: Floats, is_plugged_in: Sequence[bool], car: Charging) -> Floats:
    moved_kw = power_kw.copy()
    for is_stay, run in groupby(range(len(power_kw)), is_plugged_in.__getitem__):
        if is_stay and (slots := list(run)):
            hours, most_kw = np.full(len(slots), SLOT_HOURS), max(car.charge_kw, power_kw[slots].max())
            moved_kw[slots] = at_once_kw(max(float(power_kw[slots] @ hours), 0), np.full(len(slots), most_kw), hours)
    return moved_kw
