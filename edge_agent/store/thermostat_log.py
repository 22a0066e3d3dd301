"""Sums up, for each quarter-hour, how a room or a tank has answered its thermostat."""

import logging
import math
import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_agent.snapshot import Measurement
from edge_agent.store import Store
from hearth_runtime.slots import SLOT_SECONDS, Floats
from protocol.models.load_forecast import HISTORY_SLOTS

log = logging.getLogger(__name__)

# No compressor draws this many times its rating.
_BACKUP_FROM_RATINGS = 1.4
_STARTED_SHARE = 0.1
_LONGEST_LAG_SECONDS = 3600


class ThermostatSlot(NamedTuple):
    """A setpoint is NaN for a unit that is steered in another way. Kelvins count as the unit moves them."""

    mean_c: float
    setpoint_c: float
    normal_c: float
    gap_k: float
    """The most that the temperature was short of the setpoint. `lead_k` is the most that it was beyond."""
    lead_k: float
    backup_kw: float
    backup_gap_k: float
    """At which a backup heater started, if one did."""
    lag_hours: float
    """If the unit started in this slot after a raised setpoint: how long after."""
    steered_share: float


class ThermostatLog:
    def __init__(self, name: str, sign: int, rated_kw: float, store: Store) -> None:
        self._name, self._sign, self._rated_kw, self._store = name, sign, rated_kw, store
        stored = store.database.execute("SELECT * FROM thermostat_slots WHERE device = ? ORDER BY slot", [name])
        self._rows: dict[int, Sequence[float | None]] = {row[1]: row[2:] for row in stored}
        self._slot, self._samples = -1, list[ThermostatSlot]()
        self._last, self._raised_at, self._was_idle = ThermostatSlot(*[math.nan] * 9), -math.inf, False

    def note(self, measured: Measurement, is_commanded: bool, epoch: float) -> None:
        if (slot := int(epoch // SLOT_SECONDS)) != self._slot:
            self._close()
            self._slot = slot
        if (level_c := measured.temperature_c) is None or (power_kw := measured.power_kw) is None:
            return
        setpoint_c = normal_c = lag_hours = math.nan
        if dial := measured.access.setpoints:
            setpoint_c, normal_c = dial.present_c, dial.normal_c
        is_running = power_kw > _STARTED_SHARE * self._rated_kw
        if self._sign * (setpoint_c - self._last.setpoint_c) > 0:
            self._raised_at = epoch if self._was_idle else -math.inf
        if is_running and epoch - self._raised_at <= _LONGEST_LAG_SECONDS:
            lag_hours, self._raised_at = (epoch - self._raised_at) / 3600, -math.inf
        self._was_idle, gap_k = not is_running, self._sign * (setpoint_c - level_c)
        backup_kw = power_kw - self._rated_kw if power_kw > _BACKUP_FROM_RATINGS * self._rated_kw else 0.0
        is_steered = setpoint_c != normal_c if dial else is_commanded
        # A power sensor may be late, and the backup has then narrowed the gap already.
        onset_k = max(gap_k, self._last.gap_k) if backup_kw and self._last.backup_kw == 0 else math.nan
        self._last = ThermostatSlot(
            level_c, setpoint_c, normal_c, gap_k, -gap_k, backup_kw, onset_k, lag_hours, is_steered
        )
        self._samples.append(self._last)

    def columns(self, first_slot: int, count: int) -> Floats:
        """By field of `ThermostatSlot` and by slot, with NaN where nothing is logged."""
        columns = np.full((count, len(ThermostatSlot._fields)), np.nan)
        if slots := [slot for slot in self._rows if first_slot <= slot < first_slot + count]:
            columns[np.array(slots) - first_slot] = np.array([self._rows[slot] for slot in slots], dtype=float)
        return columns.T

    def _close(self) -> None:
        samples, self._samples = np.array(self._samples), []
        if not len(samples):
            return
        mean, most = ThermostatSlot(*samples.mean(axis=0).tolist()), ThermostatSlot(*np.fmax.reduce(samples).tolist())
        self._rows[self._slot] = row = mean._replace(
            gap_k=most.gap_k, lead_k=most.lead_k, backup_gap_k=most.backup_gap_k, lag_hours=most.lag_hours
        )
        # Age is counted in rows, so a wrong clock deletes no more than a right one.
        dropped = [(self._name, slot) for slot in list(self._rows)[:-HISTORY_SLOTS]]
        for _, slot in dropped:
            del self._rows[slot]
        try:
            with (database := self._store.database).atomic():
                database.execute(
                    f"REPLACE INTO thermostat_slots VALUES (?, ?{', ?' * len(row)})", [self._name, self._slot, *row]
                )
                database.conn.executemany("DELETE FROM thermostat_slots WHERE device = ? AND slot = ?", dropped)
        except sqlite3.Error as error:
            log.error("cannot save what %s's thermostat did, which a restart will forget: %s", self._name, error)
