"""Sorts the learned devices of many homes into batches that share a model."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hearth_runtime.slots import Floats, window
from protocol.messages import LearnedDevice
from protocol.models.devices.batch import Batch
from protocol.models.devices.model import DeviceModel

_FEW_ACTIONS = 8


@dataclass(frozen=True)
class Member:
    home: int
    """Its place among the homes that are being dispatched."""
    name: str
    model: DeviceModel
    offered: LearnedDevice
    counter_offer: tuple[float, ...] = ()


@dataclass(frozen=True)
class Group:
    model: DeviceModel
    members: Sequence[Member]
    slots: int

    @cached_property
    def batch(self) -> Batch:
        return Batch.of(self.model.manifest, [member.offered for member in self.members], self.slots)

    @cached_property
    def planned_kw(self) -> Floats:
        return np.array([member.offered.planned_kw[: self.slots] for member in self.members])

    @property
    def is_coarse(self) -> bool:
        """Such devices miss whatever is asked of them by a large step, so finer ones must come after them."""
        return len(self.model.manifest.action_kw) <= _FEW_ACTIONS

    def own_profiles_kw(self, row: int) -> list[Floats]:
        """What the home has said that it can do: its plan, and each sample or counter-offer with the plan after it."""
        member, planned_kw = self.members[row], self.planned_kw[row]
        others = (
            window(np.array(kw), 0, 0, self.slots) for kw in (*member.offered.samples, member.counter_offer) if kw
        )
        return [planned_kw, *(np.where(np.isnan(kw), planned_kw, kw) for kw in others)]


def grouped(members: Sequence[Member], most_slots: int) -> list[Group]:
    by_kind: dict[tuple[str, int], list[Member]] = defaultdict(list)
    for member in members:
        by_kind[member.model.id, min(len(member.offered.planned_kw), most_slots)].append(member)
    return [Group(alike[0].model, alike, slots) for (_, slots), alike in by_kind.items()]
