"""Sorts the learned devices of many homes into batches that share a model, and generates a batch's profiles."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aggregator.compute.workers import map_shards, shards_of
from hearth_runtime.slots import Floats, window
from protocol.messages import LearnedDevice
from protocol.models.devices.batch import Batch
from protocol.models.devices.model import DeviceModel
from protocol.models.devices.policies import tracking
from protocol.models.devices.profiles import Rows, generate

_FEW_ACTIONS = 8
SHARD_ROWS = 4096


@dataclass(frozen=True)
class Member:
    home: int
    """The home's place among the homes that are being dispatched."""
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


class Tracked(NamedTuple):
    """As in `Profiles`."""

    power_kw: Floats
    sound_slots: Rows
    usable: NDArray[np.bool_]


def tracked(
    model: DeviceModel,
    batch: Batch,
    wanted_kw: Floats,
    cluster: Executor,
    catching_up: float = 1.0,
    dither_kw: Floats | float = 0.0,
) -> Tracked:
    """Profiles that track a wish, for a shard of the devices at a time."""
    dither_kw = np.broadcast_to(dither_kw, wanted_kw.shape)
    shards = (
        (model, batch.take(rows), wanted_kw[rows], catching_up, dither_kw[rows])
        for rows in shards_of(len(batch), SHARD_ROWS)
    )
    return Tracked(*map(np.concatenate, zip(*map_shards(cluster, _track, shards), strict=True)))


def _track(model: DeviceModel, batch: Batch, wanted_kw: Floats, catching_up: float, dither_kw: Floats) -> Tracked:
    made = generate(model, batch, tracking(batch, wanted_kw, catching_up, dither_kw))
    return Tracked(made.power_kw, made.sound_slots, made.usable)
