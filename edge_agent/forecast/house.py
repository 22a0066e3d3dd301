"""What a running gateway knows of the building behind one heat pump: it refits daily, and estimates the wall."""

import logging
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from edge_agent.devices.capabilities import RoomControl
from edge_agent.forecast.building_fit import (
    CannotFit,
    HouseModel,
    HouseRecord,
    fit_house,
    held_out_errors_k,
    wall_after,
)
from edge_agent.forecast.history import History
from edge_agent.forecast.unit_modes import Masking, every_slot
from edge_agent.planning.horizon import HouseEstimate
from edge_agent.store import Store
from edge_agent.store.kept import Kept
from hearth_runtime.slots import SLOT_HOURS, SLOTS_A_DAY, Floats
from home_physics.building import Building
from protocol.models.load_forecast import HISTORY_SLOTS

log = logging.getLogger(__name__)

_LEAST_SLOTS_TO_FIT = 4 * SLOTS_A_DAY
_SLOTS_FOR_WALL = 2 * SLOTS_A_DAY


class HouseLearner:
    def __init__(self, name: str, pump: RoomControl, store: Store, masking: Masking = every_slot) -> None:
        self._name, self._pump, self._store = name, pump, store
        self._air = History(partial(store.slot_levels, name), HISTORY_SLOTS)
        self._power = History(lambda *slots: store.slot_means_kw(name, *slots) + masking(*slots), HISTORY_SLOTS)
        self.model = HouseModel(pump.building)
        self._fitted_at_slot: int | None = None
        # A model is kept under the settings that it was learned with: a new COP, say, changes what it means.
        self._basis = [pump.mode, pump.cop, pump.cop_follows_outdoor, asdict(pump.building)]
        self._kept = Kept(f"house/{name}", TypeAdapter(dict[str, Any]))
        try:
            if (kept := self._kept.read(store) or {}).get("basis") == self._basis:
                self.model = HouseModel(Building(**kept["building"]), kept["air_gain"], kept["wall_gain"])
                self._fitted_at_slot = kept["slot"]
        except (KeyError, TypeError) as error:
            log.warning("%s: the stored building model cannot be read, and is learned again: %r", name, error)

    def estimate(self, slot: int, air_c: float, outdoor_c: Floats, solar_w_m2: Floats) -> HouseEstimate:
        """The weather covers the history and this slot."""
        heat_kw = np.append(self._power.before(slot), 0) * self._pump.heat_per_kw(outdoor_c)
        series = np.append(self._air.before(slot), air_c), outdoor_c, heat_kw, solar_w_m2
        if self._fitted_at_slot is None or not 0 <= slot - self._fitted_at_slot < SLOTS_A_DAY:
            self._fitted_at_slot = slot
            self._refit(HouseRecord(SLOT_HOURS, *(values[:-1] for values in series)))
        recent = HouseRecord(SLOT_HOURS, *(values[-_SLOTS_FOR_WALL:] for values in series))
        return HouseEstimate(self.model.building, wall_after(self.model, recent))

    def _refit(self, record: HouseRecord) -> None:
        if np.isfinite(record.air_c + record.outdoor_c + record.heat_kw).sum() < _LEAST_SLOTS_TO_FIT:
            return
        try:
            # Starting from the settings each time keeps a run of dull days from walking the model away.
            rival = fit_house(record.training_part(), HouseModel(self._pump.building))
            old_k, new_k = (held_out_errors_k(model, record)[0] for model in (self.model, rival))
        except CannotFit as error:
            log.info("%s: the building model stays as it is: %s", self._name, error)
            return
        outcome = "replaces" if new_k < old_k else "does not replace"
        log.info(
            "%s: a new building model (%.2f K off after 6 hours) %s the old (%.2f K)", self._name, new_k, outcome, old_k
        )
        if new_k < old_k:
            self.model = rival
        self._kept.save(self._store, asdict(self.model) | {"basis": self._basis, "slot": self._fitted_at_slot})
