"""Keeps each device's `Memory` up to date, and in the store, so that a restart forgets no run time or charge."""

import logging
import sqlite3
from collections.abc import Mapping
from dataclasses import replace

from pydantic import TypeAdapter, ValidationError

from edge_agent.devices.pv import Pv
from edge_agent.guard import Permit
from edge_agent.settings import HomeSettings
from edge_agent.snapshot import DeviceState, Measurement, Memory
from edge_agent.store import Store

log = logging.getLogger(__name__)

_KEY, _FORMAT = "memories", TypeAdapter(dict[str, Memory])
_NEAR_CAP_KW = 0.05


class Memories:
    def __init__(self, home: HomeSettings, store: Store) -> None:
        self._devices, self._zone, self._store = home.devices, home.zone, store
        self._arrays = home.of_kind(Pv)
        try:
            kept = _FORMAT.validate_json(store.recall(_KEY) or b"{}")
        except ValidationError as error:
            log.warning("what was stored about the devices cannot be read, and is ignored: %.300s", error)
            kept = {}
        self._memories = {name: kept.get(name, Memory()) for name in home.devices}

    def update(
        self, measurements: Mapping[str, Measurement], permits: Mapping[str, Permit], epoch: float
    ) -> dict[str, DeviceState]:
        worth_saving = False
        for name, device in self._devices.items():
            old, measured = self._memories[name], measurements[name]
            new = device.remember(old, measured, epoch, self._zone)
            # Energy counted since the last save is found again from the register, so it costs the flash no write.
            counted_only = old.register_kwh is not None and old.register_kwh != new.register_kwh
            worth_saving |= new is not old and (not counted_only or old.ready != new.ready)
            if name in self._arrays:
                at_cap = name in permits and (measured.power_kw or 0) < permits[name].power_kw + _NEAR_CAP_KW
                new = new if at_cap == new.held_back else replace(new, held_back=at_cap)
            self._memories[name] = new
        if worth_saving:
            try:
                self._store.keep(_KEY, _FORMAT.dump_json(self._memories))
            except sqlite3.Error as error:
                log.error("cannot save the devices' state: %s", error)
        return {name: DeviceState(measurements[name], memory) for name, memory in self._memories.items()}
