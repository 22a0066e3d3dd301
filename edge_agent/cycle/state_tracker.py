"""Keeps each device's `Memory` up to date, and in the store, so that a restart forgets no run time or charge."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial

from pydantic import TypeAdapter

from edge_agent.cycle.guard import Permit
from edge_agent.home.settings import HomeSettings
from edge_agent.snapshot import DEADBAND_KW, DeviceState, Measurement, Memory
from edge_agent.store import Store
from edge_agent.store.kept import Kept

_MEMORIES = Kept("memories", TypeAdapter(dict[str, Memory]))
# A driver leaves a lower cap in place if it is within the deadband.
_NEAR_CAP_KW = DEADBAND_KW + 0.02
_NOTED_RUN_SECONDS = 300


class StateTracker:
    def __init__(self, home: HomeSettings, store: Store) -> None:
        self.home, self._zone, self._store = home, home.zone, store
        self._taken_back: set[str] = set()
        self._unchanged: dict[str, tuple[float | None, float]] = {}
        kept = _MEMORIES.read(store) or {}
        gap = partial(replace, has_gap=True, gap_since=store.last_read())
        self._memories: dict[str, Memory] = {name: gap(kept.get(name, Memory())) for name in home.devices}

    def take_back(self, names: Iterable[str] | None = None) -> None:
        """End the changes by hand at the next update: of these devices, or of all."""
        self._taken_back.update(self.home.devices if names is None else names)

    def update(
        self, measurements: Mapping[str, Measurement], permits: Mapping[str, Permit], now: datetime
    ) -> dict[str, DeviceState]:
        worth_saving, states, epoch = False, {}, now.timestamp()
        for name, device in self.home.devices.items():
            old, measured = self._memories[name], self._unless_frozen(name, measurements[name], epoch)
            command_kw = permits[name].power_kw if name in permits else None
            is_at_cap = command_kw is not None and (measured.power_kw or 0) < command_kw + _NEAR_CAP_KW
            held_back = is_at_cap and device.solar_peak_kw is not None
            if (old.held_back, old.commanded_kw) != (held_back, command_kw or 0):
                old = replace(old, held_back=held_back, commanded_kw=command_kw or 0.0)
            new = device.remember(old, measured, epoch, self._zone)
            if measured.access.changed_by_hand or new.yields_until is not None:
                new = replace(new, yields_until=self._yields_until(name, DeviceState(measured, new), now))
            self._memories[name] = new
            # Energy counted since the last save is found again from the register, so it costs the flash no write.
            worth_saving |= _lasting(new) != _lasting(old)
            states[name] = DeviceState(measured, new)
        self._taken_back.clear()
        if worth_saving:
            _MEMORIES.save(self._store, self._memories)
        return states

    def _yields_until(self, name: str, state: DeviceState, now: datetime) -> float | None:
        device, moment, until = self.home.devices[name], self.home.moment_at(now), state.memory.yields_until
        if state.measured.access.changed_by_hand:
            until = device.yields_until(moment, self._zone)
        is_over = (
            name in self._taken_back or until is None or until <= moment.epoch or not device.is_in_use(state, moment)
        )
        return None if is_over else until

    def _unless_frozen(self, name: str, measured: Measurement, epoch: float) -> Measurement:
        """A modulating unit may hold one reading for days. Under its own thermostat, a dead sensor does no harm."""
        frozen_seconds = self.home.devices[name].frozen_after_seconds
        if frozen_seconds is None or measured.access.takes_setpoint:
            return measured
        if name not in self._unchanged or self._unchanged[name][0] != measured.temperature_c:
            self._unchanged[name] = measured.temperature_c, epoch
        return replace(measured, temperature_c=None) if epoch - self._unchanged[name][1] > frozen_seconds else measured


def _lasting(memory: Memory) -> tuple[object, ...]:
    is_counting = memory.register_kwh is not None
    times: tuple[float | None, ...] = (
        memory.switched_at,
        memory.ready_at,
        memory.started_at,
        memory.disinfected_at,
        memory.yields_until,
    )
    times += memory.departure_at, memory.departure_from
    return memory.ready, is_counting, times, memory.came_with_soc is None, memory.run_seconds // _NOTED_RUN_SECONDS
