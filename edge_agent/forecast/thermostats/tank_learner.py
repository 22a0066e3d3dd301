"""Learns one water heater's tank."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.devices.capabilities import HotWater
from edge_agent.devices.kind import RUNNING_KW
from edge_agent.forecast.history import over_horizon
from edge_agent.forecast.thermostats.learner import ThermostatLearner
from edge_agent.forecast.thermostats.record import bridged
from edge_agent.forecast.thermostats.tank_fit import fit_tank, heat_balance
from edge_agent.forecast.thermostats.traits import tank_traits
from edge_agent.planning.closed_loop import Traits
from edge_agent.planning.thermostats.tank import IDLE, Tank, TankLoop
from edge_agent.snapshot import DeviceState
from edge_agent.store import Store
from hearth_runtime.slots import SLOTS_A_DAY, Floats
from hearth_runtime.timetable import local_seconds
from sparse_lp.program import Mask

_LEAST_DAYS, _USUAL_HYSTERESIS_K = 2, 5.0
_POWER_RISE_PER_K = 0.02
"""Of a heat pump, until its own record tells."""


class TankLearner(ThermostatLearner[tuple[Tank, Traits]]):
    block_slots = SLOTS_A_DAY

    def __init__(self, name: str, heater: HotWater, store: Store, zone: ZoneInfo) -> None:
        super().__init__(name, 1, heater.rated_kw, store)
        self._heater, self._zone = heater, zone

    def follow(self, slot: int) -> None:
        self.slot = slot

    def _fit(self, is_used: Mask | bool) -> tuple[Tank, Traits]:
        heater, cop = self._heater, self._heater.cop
        record = replace(self.record, power_kw=np.where(is_used, self.record.power_kw, np.nan))
        described = Tank(
            heater.kwh_per_k / cop, heater.loss_w_per_k / 1000 / cop, heater.room_c, heater.rated_kw,
            _USUAL_HYSTERESIS_K, heater.min_c, _POWER_RISE_PER_K if cop > 1 else 0.0,
        )  # fmt: skip
        tank = fit_tank(record, described)
        return tank, tank_traits(record, tank, cop > 1)

    def _own_backup_kw(self, fit: tuple[Tank, Traits]) -> Floats:
        return np.where(self.record.setpoint_c > self.record.normal_c + 0.05, 0, self.record.backup_kw)

    def _balance(self, fit: tuple[Tank, Traits]) -> tuple[Floats, Floats]:
        """A backup element gives the same heat for more power."""
        record = self.record
        called_kw = (record.backup_kw - self._own_backup_kw(fit)) / self._heater.cop
        return heat_balance(replace(record, power_kw=record.power_kw - record.backup_kw + called_kw), fit[0])

    def _past_loop(self, fit: tuple[Tank, Traits], slots: slice, as_it_was: bool) -> TankLoop:
        """No model foresees a day's draws, so it is always given them."""
        (tank, traits), record, at = fit, self.record, slots.start
        draws_kw, lower_c = self._balance(fit)
        was_running = record.power_kw[max(at - 1, 0)] > 0.9 * tank.rated_kw
        start = np.array([bridged(record.first_c)[at], lower_c[at], 0 if was_running else IDLE])
        return TankLoop(self._edges(slots), start, traits, tank, np.nan_to_num(draws_kw)[slots, None])

    def _coming_loop(self, fit: tuple[Tank, Traits], state: DeviceState, edges: Floats) -> TankLoop:
        (tank, traits), measured = fit, state.measured
        draws_kw, lower_c = self._balance(fit)
        days_kw = draws_kw.reshape(-1, SLOTS_A_DAY)
        days_kw = np.nan_to_num(days_kw[np.isfinite(days_kw).mean(axis=1) > 0.9])
        if len(days_kw) >= _LEAST_DAYS:
            coming_kw = over_horizon(days_kw).T
        else:
            coming_kw = (
                self._heater.described_draws_kw(edges, local_seconds(edges, self._zone))[:, None] / self._heater.cop
            )
        start = np.full((3, coming_kw.shape[1]), measured.temperature_c or 0.0)
        dial, is_running = measured.access.setpoints, (measured.power_kw or 0.0) > RUNNING_KW
        start[2] = dial.present_c if dial and is_running else IDLE
        if tank.upper_share and dial:
            # The lower layer is only reckoned, so each scenario takes another guess. It has not started the heater.
            guesses_c = lower_c[-1] + tank.hysteresis_k * np.linspace(-0.25, 0.25, start.shape[1])
            starting_c = dial.present_c - tank.hysteresis_k
            start[1] = np.minimum(guesses_c if is_running else np.maximum(guesses_c, starting_c), start[0])
        return TankLoop(edges, start.ravel(), traits, tank, coming_kw)

    def _resting_c(self, slots: slice) -> Floats:
        return np.full(slots.stop - slots.start, self._heater.min_c)
