"""A simulated black box. All that is known of one is its bundle, so that stands for the truth."""

import numpy as np

from edge_agent.devices.black_box import BlackBox
from edge_agent.drivers.readings import Role
from edge_agent.drivers.simulated.device import Chance, SimulatedDevice, Step
from edge_agent.drivers.simulated.kinds.run_times import Relay
from hearth_runtime.slots import SLOT_SECONDS
from hearth_runtime.timetable import DAY_SECONDS

# These two are shares of the band.
_TOLERANCE, _THERMOSTAT_INSET = 0.1, 0.25


class SimulatedBlackBox(SimulatedDevice):
    """Its own controller switches it on and off to keep to the middle half of its band."""

    def __init__(self, settings: BlackBox, chance: Chance, now: float) -> None:
        self._settings, self._relay, self._switched_at = settings, Relay(settings, now), -np.inf
        self.level = settings.level_of(settings.described(now, chance.zone)) or 0.0
        self._model = settings.load_model()

    def change_per_slot(self, step: Step, power_kw: float) -> float:
        model, box = self._model, self._settings
        known = box.model_dump() | box.conditions | {box.level_name: self.level, "on": self._relay.on}
        known |= {"slots_since_switch": (step.start - self._switched_at) / SLOT_SECONDS}
        known |= {"outdoor_c": step.conditions.outdoor_c, "hour": step.local % DAY_SECONDS / 3600}
        inputs = np.array([[known.get(each.name) or 0 for each in model.manifest.variables]], dtype=np.float32)
        inputs = model.ranges.snap(inputs.clip(model.ranges.low, model.ranges.high))
        action_kw = np.add(
            model.manifest.action_kw, box.rated_kw * np.array(model.manifest.action_per_rating.get("rated_kw", 0))
        )
        at = [each.name for each in model.manifest.state].index(box.level_name)
        return float(model.estimate(inputs, np.abs(action_kw - power_kw).argmin(keepdims=True))[0, at] - inputs[0, at])

    def power_kw(self, step: Step, others_kw: float) -> float:
        box = self._settings
        if self.inputs.may_run is False:
            return 0.0
        filled = (self.level - box.band[0]) / (box.band[1] - box.band[0])
        if self.change_per_slot(step, box.rated_kw) < self.change_per_slot(step, 0):
            filled = 1 - filled
        start, stop = (1, 1 + _TOLERANCE / 2) if self.inputs.may_run else (_THERMOSTAT_INSET, 1 - _THERMOSTAT_INSET)
        return self.inputs.within_level(box.rated_kw) * self._relay.thermostat(
            step.start, filled < start, filled > stop
        )

    def advance(self, step: Step, power_kw: float) -> bool:
        self.level += self.change_per_slot(step, power_kw) * step.seconds / SLOT_SECONDS
        if (power_kw > 0) != self._relay.on:
            self._switched_at = step.start
        (low, high), too_soon = self._settings.band, self._relay.switch(step.start, power_kw > 0)
        return too_soon or not low - _TOLERANCE * (high - low) <= self.level <= high + _TOLERANCE * (high - low)

    def readings(self) -> dict[Role, float]:
        return {"soc" if self._settings.min_c is None else "temperature": self.level}
