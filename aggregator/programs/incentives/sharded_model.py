"""Runs an incentive-response network for a shard of the homes at a time."""

from concurrent.futures import Executor

import numpy as np

from aggregator.compute.workers import map_shards, shards_of
from protocol.incentives.features import OFFERS_INPUT, Singles
from protocol.incentives.messages import IncentiveNetwork
from protocol.incentives.model import IncentiveModel

SHARD_BATCHES = 64
_BATCH_ROWS = 2048
"""As the model's. A shard holds whole batches, so that cutting changes no digit."""


class ShardedIncentiveModel(IncentiveModel):
    def __init__(self, network: IncentiveNetwork, cluster: Executor) -> None:
        super().__init__(network)
        self._cluster = cluster

    def __reduce__(self) -> tuple[type[IncentiveModel], tuple[IncentiveNetwork]]:
        return IncentiveModel, (self.network,)

    def _in_batches(self, feed: dict[str, Singles]) -> Singles:
        homes, offers, _ = feed[OFFERS_INPUT].shape
        shards = (
            (self, {name: values[rows] for name, values in feed.items()})
            for rows in shards_of(homes, SHARD_BATCHES * max(_BATCH_ROWS // offers, 1))
        )
        return np.concatenate(list(map_shards(self._cluster, IncentiveModel._in_batches, shards)))
