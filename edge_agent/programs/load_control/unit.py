"""One on/off unit in load control: its model and state for the aggregator, and its answer to a request to switch."""

import math

import numpy as np

from edge_agent.devices.capabilities import BUILDING_KEYS, RoomControl
from edge_agent.devices.kind import REST_SECONDS, Moment
from edge_agent.planning.horizon import Horizon
from edge_agent.programs.load_control.delay import Delay
from edge_agent.programs.load_control.room import Room, RoomReading
from edge_agent.snapshot import Access, DeviceState
from hearth_runtime.slots import to_wire
from protocol.messages.load_control import UnitModel, UnitReport

_CAUTION = 1.3
"""A room may move this many times as fast as its model says."""


class Unit:
    def __init__(self, name: str, pump: RoomControl) -> None:
        self._name, self.pump = name, pump
        self._room: Room | None = None
        self._heat_per_kw = 0.0
        self._last: tuple[float, float, float | None] | None = None
        self._kwh = self._hours = 0.0
        self._is_following = False
        self._delay = Delay()
        self._unsteered_wall_c: float | None = None

    def delay_minutes(self, state: DeviceState) -> int:
        return self._delay.minutes(state.measured.access.answer_seconds)

    def observe(self, state: DeviceState, horizon: Horizon | None, moment: Moment) -> None:
        measured, pump = state.measured, self.pump
        house = horizon.houses.get(self._name) if horizon else None
        power_kw, air_c = measured.power_kw, measured.temperature_c
        if power_kw is None or air_c is None or house is None or horizon is None or horizon.outdoor_c is None:
            self._last, self._is_following = None, False
            return
        # The forecast's own value, so that its error is found as unexplained heat and carried into the future.
        outdoor_c = float(horizon.outdoor_c[0])
        gains_kw = house.building.free_heat_kw(0.0 if horizon.solar_w_m2 is None else horizon.solar_w_m2[0])
        reading = RoomReading(moment.epoch, air_c, outdoor_c, float(gains_kw))
        self._heat_per_kw = float(pump.heat_per_kw(outdoor_c))
        last_kw = self._last[1] if self._last else power_kw
        mean_kw = self._count(moment.epoch, power_kw, measured.energy_kwh)
        changed_share = (mean_kw - last_kw) / (power_kw - last_kw) if power_kw != last_kw else 1
        self._delay.observe(moment.epoch, state.memory.running, min(max(changed_share, 0), 1))
        if self._room is not None and self._room.can_follow(house, moment.epoch):
            self._room.update(reading, mean_kw * self._heat_per_kw)
        else:
            self._room = Room(house, reading)

    def _count(self, epoch: float, power_kw: float, energy_kwh: float | None) -> float:
        """The mean power since the last reading, from the register where that is believable."""
        last, self._last = self._last, (epoch, power_kw, energy_kwh)
        if last is None or (hours := (epoch - last[0]) / 3600) <= 0:
            return power_kw
        mean_kw = (last[1] + power_kw) / 2
        if energy_kwh is not None and last[2] is not None:
            counted_kw = (energy_kwh - last[2]) / hours
            if min(last[1], power_kw) - 0.1 <= counted_kw <= max(last[1], power_kw) + 0.1:
                mean_kw = counted_kw
        self._kwh, self._hours = self._kwh + mean_kw * hours, self._hours + hours
        return mean_kw

    def model(self, access: Access, horizon: Horizon) -> UnitModel | None:
        pump, house = self.pump, horizon.houses.get(self._name)
        if house is None or horizon.outdoor_c is None or pump.setpoint_c is None:
            return None
        edges, (least_on, least_off) = horizon.local_edges.tolist(), self._least_minutes(access)
        bands = np.array([[pump.band_c(at) for at in times] for times in (edges[:-1], [at - 1 for at in edges[1:]])])
        solar_w_m2 = 0 * horizon.outdoor_c if horizon.solar_w_m2 is None else horizon.solar_w_m2
        building = self._room.building if self._room else house.building
        return UnitModel(
            mode=pump.mode,
            rated_kw=pump.rated_kw,
            **{key: float(getattr(building, key)) for key in BUILDING_KEYS},
            setpoint_c=pump.setpoint_c,
            deadband_k=pump.deadband_k,
            min_on_minutes=least_on,
            min_off_minutes=least_off,
            through_thermostat=access.takes_setpoint,
            cop=to_wire(np.maximum(np.abs(pump.heat_per_kw(horizon.outdoor_c)), 0.01), 2),
            outdoor_c=to_wire(horizon.outdoor_c, 1),
            gains_kw=to_wire(np.asarray(house.building.free_heat_kw(solar_w_m2)), 2),
            min_c=to_wire(bands[..., 0].max(axis=0), 2),
            max_c=to_wire(bands[..., 1].min(axis=0), 2),
        )

    def take_report(self, state: DeviceState, refusal: str, moment: Moment) -> UnitReport | None:
        if self._room is None or self._last is None:
            return None
        room = self._room
        power_kw, self._kwh, self._hours = self._kwh / self._hours if self._hours else self._last[1], 0.0, 0.0
        return UnitReport(
            air_c=round(room.reading.air_c, 3),
            wall_c=round(min(max(room.wall_c, -70), 120), 3),
            unexplained_kw=round(room.unexplained_kw, 3),
            on=state.memory.running,
            held_minutes=round(self._held_minutes(state, moment), 2),
            delay_minutes=self.delay_minutes(state),
            power_kw=round(min(max(power_kw, 0), 1000), 3),
            declined=refusal or self._objection(state, moment),
        )

    def saved_kw(self, state: DeviceState) -> float:
        """Below what holding the setpoint would take, while it follows a switching."""
        pump, power_kw, wall_c = self.pump, state.measured.power_kw, self._unsteered_wall_c
        if self._room is None or wall_c is None or power_kw is None or pump.setpoint_c is None:
            return 0.0
        holding_kw = self._room.holding_heat_kw(pump.setpoint_c, wall_c) / self._heat_per_kw
        return min(max(holding_kw, 0), pump.rated_kw) - power_kw

    def wish_kw(self, asked_on: bool | None, state: DeviceState, moment: Moment) -> float | None:
        """None leaves it to its thermostat."""
        self._is_following = asked_on is not None and not self._objection(state, moment)
        on, running = None, state.memory.running
        if self._is_following and self._room is not None:
            on = self._within_band(bool(asked_on), self._room, state, moment)
            self._unsteered_wall_c = self._room.wall_c if self._unsteered_wall_c is None else self._unsteered_wall_c
        else:
            self._unsteered_wall_c = None
        self._delay.told(on, running, on == asked_on and self._held_minutes(state, moment) <= self.delay_minutes(state))
        return None if on is None else self.pump.rated_kw * on

    def _within_band(self, asked_on: bool, room: Room, state: DeviceState, moment: Moment) -> bool:
        pump, access, running = self.pump, state.measured.access, state.memory.running
        least_on, least_off = self._least_minutes(access)
        # A thermostat turns by itself at the band's edge. Any other unit must be turned in time.
        late = 1 if access.takes_setpoint else 1 + self.delay_minutes(state)
        off_minutes, on_minutes = (
            math.ceil(minutes) for minutes in (max(least_off * running, late), max(least_on * (not running), late))
        )
        drift_k = -pump.sign * room.change_k(off_minutes, 0)
        rise_k = pump.sign * room.change_k(on_minutes, pump.rated_kw * self._heat_per_kw)
        spare_k, room_k = pump.spare_k(room.reading.air_c, moment.local)
        needs_run, needs_rest = spare_k < _CAUTION * drift_k, room_k < _CAUTION * rise_k
        if needs_run and needs_rest:
            return running
        return needs_run or (asked_on and not needs_rest)

    def _objection(self, state: DeviceState, moment: Moment) -> str:
        if self._room is None or self._last is None:
            return "its readings or the weather are not known"
        if state.is_left_alone:
            return "it is set by hand, or takes no commands"
        if not self._is_following and min(self.pump.spare_k(self._room.reading.air_c, moment.local)) < 0:
            return "the home is outside its band"
        return ""

    def _held_minutes(self, state: DeviceState, moment: Moment) -> float:
        least = self._least_minutes(state.measured.access)[not state.memory.running]
        return min(max(least - (moment.epoch - (state.memory.switched_at or 0)) / 60, 0), least)

    def _least_minutes(self, access: Access) -> tuple[float, float]:
        pump, held = self.pump, min(access.hold_seconds / 60, 720)
        return max(pump.min_on_minutes, held), max(pump.min_off_minutes, held, REST_SECONDS / 60)
