"""The devices of one plan that are described by models: their part of the offer, and the screening of profiles."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from edge_agent.devices.capabilities import LEFT_OVER_WORTH
from edge_agent.forecast.outlook import Outlook
from edge_agent.home.settings import HomeSettings, Membership
from edge_agent.planning.plan import Plan
from hearth_runtime.slots import Floats, to_wire
from protocol.messages import MOST_LEARNED_DEVICES, LearnedDevice, Situation
from protocol.models.devices.batch import Batch, misfit
from protocol.models.devices.model import DeviceModel, load_device_model
from protocol.models.devices.policies import tracking, uniformly
from protocol.models.devices.profiles import CHECKED_SLOTS, generate

SAMPLES = 4
_ROUNDING_KW = 1e-3
STARTERS_FOLDER = Path(__file__).parents[2] / "models" / "starter"


@cache
def starter_model(name: str) -> DeviceModel:
    return load_device_model(STARTERS_FOLDER / name)


@dataclass(frozen=True)
class Described:
    model: DeviceModel
    situation: Situation
    planned_kw: Floats
    final_value: float
    wear_cost: float

    @property
    def _batch(self) -> Batch:
        return Batch.of(self.model.manifest, [self.situation], min(CHECKED_SLOTS, len(self.planned_kw)))

    def offered(self, rng: np.random.Generator) -> LearnedDevice:
        made = generate(self.model, self._batch.repeated(SAMPLES), uniformly(rng))
        return LearnedDevice(
            **dict(self.situation),
            model=self.model.id,
            planned_kw=to_wire(self.planned_kw),
            samples=tuple(dict.fromkeys(map(to_wire, made.power_kw[made.usable]))),
            final_value=round(self.final_value, 5),
            wear_cost=self.wear_cost,
        )

    def screened(self, proposed_kw: Floats) -> Floats:
        """The nearest profile that the models accept, or else the plan. Slots past those checked stay as proposed."""
        batch = self._batch
        if np.abs(proposed_kw - self.planned_kw)[: batch.slots].max() <= _ROUNDING_KW:
            return proposed_kw
        made = generate(self.model, batch, tracking(batch, proposed_kw[None, : batch.slots]))
        return np.append(made.power_kw[0], proposed_kw[batch.slots :]) if made.usable[0] else self.planned_kw


@dataclass(frozen=True)
class Description:
    devices: Mapping[str, Described] = field(default_factory=dict)
    misfits: tuple[str, ...] = ()
    """With any, the home offers only its plan."""


def describe(home: HomeSettings, membership: Membership, plan: Plan, outlook: Outlook) -> Description:
    if not membership.share_load:
        # A model needs its device's exact state and plan, and the meter less those is the household's load.
        return Description()
    horizon, devices, misfits = outlook.horizon, dict[str, Described](), []
    uses_starters = membership.flexibility == "learned"
    for name, device in home.devices.items():
        planned, state = plan.devices[name], outlook.snapshot.devices[name]
        if state.is_left_alone or len(devices) == MOST_LEARNED_DEVICES:
            continue
        if (own := device.own_model) and (model := horizon.models[name]) and own.level_of(state) is not None:
            situation, is_planned = own.situation(model.manifest, state, horizon), planned.follows_model
            worth = LEFT_OVER_WORTH * horizon.refill_price, 0.0
        elif uses_starters and planned.storage and (found := device.starter_situation(planned, state, horizon)):
            model, situation, is_planned = starter_model(found[0]), found[1], True
            worth = planned.storage.final_value, planned.storage.wear_cost
        else:
            continue
        if fault := misfit(model.manifest, situation):
            misfits.append(f"{name}'s model: {fault}, so the home offers only its plan")
        elif is_planned:
            devices[name] = Described(model, situation, planned.power_kw, *worth)
    return Description({} if misfits else devices, tuple(misfits))
