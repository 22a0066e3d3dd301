"""Learns the usual day's draw on a tank or buffer from its energy balance, since no meter counts it."""

from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.devices.capabilities import HeatBuffer
from edge_agent.forecast.history import History
from edge_agent.store import Store
from hearth_runtime.slots import SLOT_HOURS, SLOTS_A_DAY, Floats
from protocol.models.load_forecast import HISTORY_SLOTS, mean_of_known

_LEAST_DAYS = 3


class DemandLearner:
    def __init__(self, name: str, buffer: HeatBuffer, store: Store, zone: ZoneInfo) -> None:
        self._buffer = buffer
        self._levels = History(partial(store.slot_levels, name), HISTORY_SLOTS, zone)
        self._power = History(partial(store.slot_means_kw, name), HISTORY_SLOTS, zone)

    def forecast_kw(self, slot: int) -> Floats | None:
        """None until there are a few days to go by."""
        kwh, heat_kw = self._buffer.heat_balance(self._levels.before(slot), self._power.before(slot))
        days_kw = (heat_kw - np.append(np.diff(kwh), np.nan) / SLOT_HOURS).reshape(-1, SLOTS_A_DAY)
        if np.isfinite(days_kw).sum() < _LEAST_DAYS * SLOTS_A_DAY:
            return None
        return mean_of_known(days_kw, 0.0).clip(0)
