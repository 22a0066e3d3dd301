"""Runs a price-response network for a shard of the homes at a time."""

from concurrent.futures import Executor

import numpy as np

from aggregator.compute.workers import map_shards, shards_of
from protocol.price_response.features import Singles
from protocol.price_response.messages import ResponseNetwork
from protocol.price_response.model import ResponseModel

SHARD_BATCHES = 16
_BATCH_ROWS = 512
"""As the model's. A shard holds whole batches, so that cutting changes no digit."""


class ShardedResponseModel(ResponseModel):
    def __init__(self, network: ResponseNetwork, cluster: Executor) -> None:
        super().__init__(network)
        self._cluster = cluster

    def __reduce__(self) -> tuple[type[ResponseModel], tuple[ResponseNetwork]]:
        return ResponseModel, (self.network,)

    def run(self, conditions: Singles, vectors: Singles, prices: Singles, state: Singles) -> tuple[Singles, Singles]:
        shards = (
            (self, conditions[rows], vectors[rows], prices if len(prices) == 1 else prices[rows], state[rows])
            for rows in shards_of(len(conditions), SHARD_BATCHES * max(_BATCH_ROWS // prices.shape[1], 1))
        )
        loads, states = zip(*map_shards(self._cluster, ResponseModel.run, shards), strict=True)
        return np.concatenate(loads), np.concatenate(states)
