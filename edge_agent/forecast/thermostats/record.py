"""One room's or tank's recent quarter-hours. Temperatures carry the unit's sign, and NaN is not known."""

from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np

from edge_agent.forecast.history import History
from edge_agent.forecast.unit_modes import Masking
from edge_agent.store import Store
from edge_agent.store.thermostat_log import ThermostatLog
from hearth_runtime.slots import Floats
from protocol.models.load_forecast import HISTORY_SLOTS
from sparse_lp.program import Mask

_SAME_K = 0.05
_STEADY_SLOTS = 4


@dataclass(frozen=True)
class ThermostatRecord:
    """The fields after the first two are those of `ThermostatSlot`."""

    power_kw: Floats
    first_c: Floats
    mean_c: Floats
    setpoint_c: Floats
    normal_c: Floats
    gap_k: Floats
    lead_k: Floats
    backup_kw: Floats
    backup_gap_k: Floats
    lag_hours: Floats
    steered_share: Floats

    def __getitem__(self, slots: slice) -> "ThermostatRecord":
        return ThermostatRecord(*(getattr(self, each.name)[slots] for each in fields(self)))

    @cached_property
    def is_steered(self) -> Mask:
        return self.steered_share > 0

    @cached_property
    def is_steady(self) -> Mask:
        """The setpoint has stood for an hour."""
        return ~within(~(np.abs(np.diff(self.setpoint_c, prepend=np.nan)) < _SAME_K), _STEADY_SLOTS, 0)

    @cached_property
    def is_held_up(self) -> Mask:
        """The setpoint is known, and was not lowered."""
        return np.diff(self.setpoint_c, prepend=np.nan) > -_SAME_K


def within(flags: Mask, after: int, before: int) -> Mask:
    """The slots that are flagged, or that lie up to so many slots after or before one that is."""
    return np.convolve(flags, np.ones(after + before + 1))[before : before + len(flags)] > 0


def bridged(values: Floats) -> Floats:
    known, slots = np.isfinite(values), np.arange(len(values))
    return np.interp(slots, slots[known], values[known]) if known.any() else np.zeros(len(values))


class RecordReader:
    def __init__(self, name: str, sign: int, store: Store, log: ThermostatLog, masking: Masking) -> None:
        self._sign, self._log, self._masking = sign, log, masking
        self._power = History(partial(store.slot_means_kw, name), HISTORY_SLOTS)
        self._first = History(partial(store.slot_levels, name), HISTORY_SLOTS)

    def before(self, slot: int) -> ThermostatRecord:
        """History that was imported has no log, so there the mean is taken from the slots' first readings."""
        mask = self._masking(slot - HISTORY_SLOTS, HISTORY_SLOTS)
        logged = self._log.columns(slot - HISTORY_SLOTS, HISTORY_SLOTS) + mask
        first_c = self._sign * self._first.before(slot) + mask
        mean_c, setpoint_c, normal_c = self._sign * logged[:3]
        mean_c = np.where(np.isnan(mean_c), (first_c + np.append(first_c[1:], first_c[-1])) / 2, mean_c)
        gap_k, lead_k, backup_kw, backup_gap_k, lag_hours, steered_share = logged[3:]
        return ThermostatRecord(
            self._power.before(slot) + mask, first_c, mean_c, setpoint_c, normal_c, gap_k, lead_k,
            np.nan_to_num(backup_kw), backup_gap_k, lag_hours, np.nan_to_num(steered_share),
        )  # fmt: skip
