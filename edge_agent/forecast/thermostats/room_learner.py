"""Learns one heat pump's or air conditioner's room."""

from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.devices.capabilities import RoomControl
from edge_agent.devices.kind import RUNNING_KW
from edge_agent.forecast.thermostats.capacity import Capacity, fit_capacity
from edge_agent.forecast.thermostats.learner import ThermostatLearner
from edge_agent.forecast.thermostats.record import bridged
from edge_agent.forecast.thermostats.room_fit import Outside, RoomFit, fit_room, lagging
from edge_agent.forecast.thermostats.traits import LEAST_SLOTS, is_backup_called, room_traits
from edge_agent.forecast.unit_modes import Masking, every_slot
from edge_agent.planning.closed_loop import Traits
from edge_agent.planning.thermostats.room import RoomLoop
from edge_agent.snapshot import DeviceState
from edge_agent.store import Store
from energy_data.weather import Weather
from hearth_runtime.slots import SLOTS_A_DAY, Floats, slot_starts
from hearth_runtime.timetable import DAY_SECONDS, local_seconds
from protocol.models.load_forecast import HISTORY_SLOTS
from sparse_lp.program import Mask

_SURPRISE_SLOTS = SLOTS_A_DAY // 4
"""What the model has missed in this time is expected to fade as slowly."""
_RECENT_SLOTS, _FIRST_OFFSET_K = 4, 0.5


@dataclass(frozen=True)
class _Fitted:
    building: RoomFit
    traits: Traits
    capacity: Capacity


class RoomLearner(ThermostatLearner[_Fitted]):
    block_slots = SLOTS_A_DAY // 4

    def __init__(
        self, name: str, unit: RoomControl, store: Store, zone: ZoneInfo, masking: Masking = every_slot
    ) -> None:
        super().__init__(name, unit.sign, unit.rated_kw, store, masking)
        self._unit, self._zone = unit, zone
        self._weather = Weather(np.empty(0), np.empty(0))
        self._derived: Outside | None = None

    def follow(self, slot: int, weather: Weather) -> None:
        """The weather covers the history and the horizon."""
        self.slot, self._weather, self._derived = slot, weather, None

    @property
    def _outside(self) -> Outside:
        if self._derived is None:
            outdoor_c, sign = self._weather.outdoor_c, self._sign
            local = local_seconds(slot_starts(self.slot - HISTORY_SLOTS, len(outdoor_c)), self._zone)
            kw_per_heat = 1 / np.abs(self._unit.heat_per_kw(outdoor_c))
            sun_kw_m2 = sign * self._weather.solar_w_m2 / 1000
            self._derived = Outside(sign * outdoor_c, sun_kw_m2, local % DAY_SECONDS / 3600, kw_per_heat)
        return self._derived

    def _fit(self, is_used: Mask | bool) -> _Fitted:
        record, unit = self.record, self._unit
        building = fit_room(record, self._outside, unit.building, is_used)
        traits = room_traits(record, unit.rated_kw, unit.deadband_k, unit.mode == "heat")
        return _Fitted(
            building, traits, fit_capacity(record, self._outside.outdoor_c[:HISTORY_SLOTS], traits, unit.rated_kw)
        )

    def _loop(self, fit: _Fitted, slots: slice, edges: Floats, start: Floats, surprises_kw: Floats | float) -> RoomLoop:
        building, outside = fit.building, self._outside
        return RoomLoop(
            edges, start, fit.traits, building.room, building.demand_kw(outside)[slots] + surprises_kw,
            building.kw_per_heat(outside)[slots], fit.capacity.most_kw(bridged(outside.outdoor_c)[slots]),
        )  # fmt: skip

    def _surprises_kw(self, fit: _Fitted) -> Floats:
        return fit.building.surprises_kw(self.record, self._outside, self.record.backup_kw - self._own_backup_kw(fit))

    def _own_backup_kw(self, fit: _Fitted) -> Floats:
        """What the gap does not explain, such as defrosting. The loop has a backup heater for the rest."""
        return np.where(is_backup_called(self.record, fit.traits.droop_k), 0, self.record.backup_kw)

    def _past_loop(self, fit: _Fitted, slots: slice, as_it_was: bool) -> RoomLoop:
        air_c, at = bridged(self.record.mean_c), slots.start
        start = np.append(air_c[max(at - 1, 0)], lagging(air_c)[:, at])
        # The heat of a backup that ran by itself is known, and no part of what the model is judged on.
        surprises_kw = self._surprises_kw(fit)[slots] if as_it_was else -self._own_backup_kw(fit)[slots]
        loop = self._loop(fit, slots, self._edges(slots), start, surprises_kw)
        # Whatever the unit drew, it can draw.
        drawn_kw = np.where(self.record.backup_kw > 0, 0, self.record.power_kw)[slots]
        return replace(loop, most_kw=np.fmax(loop.most_kw, drawn_kw))

    def _coming_loop(self, fit: _Fitted, state: DeviceState, edges: Floats) -> RoomLoop:
        air_c = bridged(np.append(self.record.mean_c, self._sign * (state.measured.temperature_c or 0.0)))
        recent, dial = self.record[-_RECENT_SLOTS:], state.measured.access.setpoints
        is_new = np.isfinite(self.record.setpoint_c).sum() < LEAST_SLOTS
        if is_new and dial and (recent.power_kw > RUNNING_KW).all() and not recent.is_steered.any():
            # Until there is a log, the last hour shows where the thermostat holds the room.
            offset_k = float(air_c[-_RECENT_SLOTS:].mean()) - self._sign * dial.normal_c
            fit = replace(
                fit, traits=replace(fit.traits, offset_k=min(max(offset_k, -_FIRST_OFFSET_K), _FIRST_OFFSET_K))
            )
        # One reading may be from either end of the thermostat's swing.
        start = np.append(air_c[-2:].mean(), lagging(air_c)[:, -1])
        fading = np.exp(-np.arange(len(edges) - 1) / _SURPRISE_SLOTS)
        surprises_kw = self._surprises_kw(fit)[-_SURPRISE_SLOTS:].mean() * fading
        return self._loop(fit, slice(HISTORY_SLOTS, HISTORY_SLOTS + len(fading)), edges, start, surprises_kw)

    def _resting_c(self, slots: slice) -> Floats:
        local = local_seconds(self._edges(slots)[:-1], self._zone).tolist()
        return np.array([self._sign * self._unit.band_c(at)[self._sign < 0] for at in local])
