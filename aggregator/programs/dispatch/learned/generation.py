"""Generates profiles that track a wish, for a shard of the devices at a time."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aggregator.compute.workers import map_shards, shards_of
from hearth_runtime.slots import Floats
from protocol.models.devices.batch import Batch
from protocol.models.devices.model import DeviceModel
from protocol.models.devices.policies import tracking
from protocol.models.devices.profiles import Rows, generate

SHARD_ROWS = 4096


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
    dither_kw = np.broadcast_to(dither_kw, wanted_kw.shape)
    shards = (
        (model, batch.take(rows), wanted_kw[rows], catching_up, dither_kw[rows])
        for rows in shards_of(len(batch), SHARD_ROWS)
    )
    return Tracked(*map(np.concatenate, zip(*map_shards(cluster, _track, shards), strict=True)))


def _track(model: DeviceModel, batch: Batch, wanted_kw: Floats, catching_up: float, dither_kw: Floats) -> Tracked:
    made = generate(model, batch, tracking(batch, wanted_kw, catching_up, dither_kw))
    return Tracked(made.power_kw, made.sound_slots, made.usable)
