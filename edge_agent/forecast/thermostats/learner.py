"""What every learner of a thermostat does: it refits, checks itself on days that it has not seen, and looks back."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np
from pydantic import TypeAdapter

from edge_agent.devices.kind import RUNNING_KW
from edge_agent.forecast.thermostats.record import RecordReader, ThermostatRecord, bridged, within
from edge_agent.forecast.unit_modes import Masking, every_slot
from edge_agent.planning.closed_loop import Loop, Response, run
from edge_agent.snapshot import DeviceState
from edge_agent.store import Store
from edge_agent.store.kept import Kept
from edge_agent.store.thermostat_log import ThermostatLog
from hearth_runtime.slots import SLOTS_A_DAY, Floats, slot_starts
from protocol.models.load_forecast import HISTORY_DAYS, HISTORY_SLOTS
from sparse_lp.program import Mask

MOST_ERROR = 0.5
"""A model that misses the meter by a larger share than this neither steers for a price nor states a saving."""
_REFIT_SLOTS = SLOTS_A_DAY // 4
_LEAST_DAYS, _CHECKED_DAYS, _WHOLE_DAY_SHARE = 2, 3, 0.9
_LEAST_LOAD_SHARE = 0.04
# By then a room or a tank has forgotten that it was steered.
_SETTLING_SLOTS = SLOTS_A_DAY

Fit = TypeVar("Fit")


class ThermostatLearner(ABC, Generic[Fit]):
    block_slots: int
    """The model is judged by the energy of blocks of this length."""

    def __init__(self, name: str, sign: int, rated_kw: float, store: Store, masking: Masking = every_slot) -> None:
        self.log = ThermostatLog(name, sign, rated_kw, store)
        self._sign, self._rated_kw, self._store = sign, rated_kw, store
        self._reader = RecordReader(name, sign, store, self.log, masking)
        self.slot = 0
        """The record ends before this one."""
        self._fitted: tuple[int, Fit] | None = None
        self._record: tuple[int, ThermostatRecord] | None = None
        self._error: float | None = None
        self._kept = Kept(f"watched/{name}/{sign:+}", TypeAdapter(tuple[float, float]))
        self._watched = self._kept.read(store)
        """The error on days that were only watched, and the temperature at which the unit then ran."""

    @abstractmethod
    def _fit(self, is_used: Mask | bool) -> Fit: ...

    @abstractmethod
    def _past_loop(self, fit: Fit, slots: slice, as_it_was: bool) -> Loop:
        """From the measured state. With `as_it_was`, it meets what the meter shows that the home really needed."""

    @abstractmethod
    def _coming_loop(self, fit: Fit, state: DeviceState, edges: Floats) -> Loop: ...

    @abstractmethod
    def _own_backup_kw(self, fit: Fit) -> Floats:
        """The backup heat that the unit would have used alone too, and that the loop leaves out."""

    @abstractmethod
    def _resting_c(self, slots: slice) -> Floats:
        """The least that the resident accepts."""

    @property
    def record(self) -> ThermostatRecord:
        if self._record is None or self._record[0] != self.slot:
            self._record = self.slot, self._reader.before(self.slot)
        return self._record[1]

    @property
    def fit(self) -> Fit:
        age = self.slot - self._fitted[0] if self._fitted else -1
        if self._fitted is None or not 0 <= age < _REFIT_SLOTS or (age and self.record.backup_kw[-1]):
            self._fitted = self.slot, self._fit(True)
            self._check()
        return self._fitted[1]

    @property
    def error(self) -> float | None:
        """As a share of the unit's power, on recent days. None until there are enough of them."""
        return self._error if self.slot and self.fit is not None else None

    @property
    def watched_error(self) -> float | None:
        return self._watched[0] if self._watched else None

    @property
    def is_trusted(self) -> bool:
        return self.error is not None and self.error <= MOST_ERROR

    def response(self, state: DeviceState, edges: Floats, may_steer: bool) -> Response:
        return Response(
            self._coming_loop(self.fit, state, edges), self.error if may_steer and self.is_trusted else None
        )

    def added_kw(self, first_slot: int, count: int) -> Floats | None:
        """What it drew in these slots beyond what it would have drawn alone. None if the model is not trusted."""
        if first_slot >= self.slot or not self.is_trusted:
            return None
        record, added_kw, first = self.record, np.zeros(HISTORY_SLOTS + count), first_slot - self.slot + HISTORY_SLOTS
        is_affected = within(record.is_steered, _SETTLING_SLOTS, 0) & np.isfinite(record.mean_c + record.power_kw)
        is_affected[: max(first, 0)] = False
        for start, end in np.flatnonzero(np.diff(is_affected, prepend=False, append=False)).reshape(-1, 2).tolist():
            loop, part = self._past_loop(self.fit, slots := slice(start, end), True), record[start:end]
            held_c = np.maximum(self._resting_c(slots), self._watched[1] if self._watched else -np.inf)
            normal_c = np.where(np.isnan(part.normal_c), held_c - loop.traits.offset_k, part.normal_c)
            [alone] = run(loop, float(normal_c[0]), normal_c[None])
            added_kw[slots] = part.power_kw - self._own_backup_kw(self.fit)[slots] - alone.power_kw
        return np.pad(added_kw, (max(-first, 0), 0))[max(first, 0) :][:count]

    def _edges(self, slots: slice) -> Floats:
        return np.asarray(slot_starts(self.slot - HISTORY_SLOTS + slots.start, slots.stop - slots.start + 1), float)

    def _check(self) -> None:
        record = self.record
        is_known = np.isfinite(record.mean_c + record.power_kw).reshape(HISTORY_DAYS, SLOTS_A_DAY)
        days = np.flatnonzero(is_known.mean(axis=1) >= _WHOLE_DAY_SHARE).tolist()
        if len(days) < _LEAST_DAYS:
            self._error = None
            return
        is_steered, is_running = (
            each.reshape(is_known.shape) for each in (record.is_steered, record.power_kw > RUNNING_KW)
        )
        recent, watched = (
            days[-_CHECKED_DAYS:],
            [day for day in days if not is_steered[day].any() and is_running[day].any()][-_CHECKED_DAYS:],
        )
        blocks_kw = {day: self._held_out_kw(day) for day in {*recent, *watched}}

        def error(checked: list[int]) -> float:
            measured_kw, expected_kw = np.hstack([blocks_kw[day] for day in checked])
            load_kw = max(float(measured_kw.mean()), _LEAST_LOAD_SHARE * self._rated_kw)
            return float(np.sqrt(np.mean((expected_kw - measured_kw) ** 2))) / load_kw

        self._error = error(recent)
        if len(watched) >= (_CHECKED_DAYS if self._watched else 1):
            held_c = np.nanmedian(record.mean_c.reshape(is_known.shape)[watched][is_running[watched]])
            self._watched = round(error(watched), 3), round(float(held_c), 2)
            self._kept.save(self._store, self._watched)

    def _held_out_kw(self, day: int) -> Floats:
        """By block of one day: the meter's mean, and that of a model which was fitted without the day."""
        slots = slice(day * SLOTS_A_DAY, (day + 1) * SLOTS_A_DAY)
        fit = self._fit(np.arange(HISTORY_SLOTS) // SLOTS_A_DAY != day)
        loop, part = self._past_loop(fit, slots, False), self.record[slots]
        setpoints_c = bridged(np.where(np.isnan(part.setpoint_c), part.mean_c - loop.traits.offset_k, part.setpoint_c))
        [expected] = run(loop, float(setpoints_c[0]), setpoints_c[None])
        both_kw = np.array([bridged(part.power_kw - self._own_backup_kw(fit)[slots]), expected.power_kw])
        return np.asarray(both_kw.reshape(2, -1, self.block_slots).mean(axis=2))
