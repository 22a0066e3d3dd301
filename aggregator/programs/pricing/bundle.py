"""A fleet's price-response model: the network, and what it has learned of each home."""

import hashlib
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from aggregator.compute.workers import IN_PROCESS, map_shards, shards_of
from aggregator.learning.home_traits import HOMES_FILE, unpack_homes
from hearth_runtime.errors import InputError, first_fault
from hearth_runtime.files.atomic import replace_file
from hearth_runtime.slots import Floats
from protocol.models.load_forecast import mean_of_known
from protocol.models.onnx_runner import ModelError
from protocol.price_response.features import USUAL_DAYS, Singles
from protocol.price_response.messages import ResponseManifest, ResponseNetwork
from protocol.price_response.metered import Metered
from protocol.price_response.model import Anticipation, ResponseModel, Traits

SHARD_BATCHES = 16
_BATCH_ROWS = 512
"""As the model's. A shard holds whole batches, so that cutting changes no digit."""
MANIFEST_FILE, NETWORK_FILE = "manifest.json", "model.onnx"
_SMALLEST_SCALE_KW = 0.05


class ShardedResponseModel(ResponseModel):
    """Runs the network for a shard of the homes at a time."""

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


def scales_kw(load_kw: Floats, otherwise_kw: float) -> Floats:
    """Each home's root mean square, which unlike its mean stays clear of zero in a home that exports."""
    return np.maximum(np.sqrt(mean_of_known(load_kw.T**2, otherwise_kw**2)), _SMALLEST_SCALE_KW)


class FleetResponse:
    def __init__(self, network: ResponseNetwork, packed_homes: bytes, cluster: Executor = IN_PROCESS) -> None:
        self.model = ShardedResponseModel(network, cluster)
        self.manifest, self.packed_homes = network.manifest, packed_homes
        if hashlib.sha256(packed_homes).hexdigest() != self.manifest.homes_sha256:
            raise ModelError(f"{HOMES_FILE} does not match the manifest's checksum")
        names, self._traits = unpack_homes(packed_homes, self.manifest.home_size, spare_rows=1)
        self._rows = {name: row for row, name in enumerate(names)}

    def __reduce__(self) -> tuple[type["FleetResponse"], tuple[ResponseNetwork, bytes]]:
        return FleetResponse, (self.model.network, self.packed_homes)

    def on(self, cluster: Executor) -> "FleetResponse":
        return FleetResponse(self.model.network, self.packed_homes, cluster)

    def knows(self, home: str) -> bool:
        return home in self._rows

    def traits(self, metered: Metered, now: int) -> Traits:
        """A new home gets the fleet's behaviour, at the size of its own last week."""
        rows = np.array([self._rows.get(home, -1) for home in metered.homes], dtype=np.intp)
        traits = self._traits.take(rows)
        week_kw = metered.take(rows < 0).span(now - USUAL_DAYS * metered.steps_a_day, now).load_kw
        traits.scale_kw[rows < 0] = scales_kw(week_kw, self.manifest.fleet_scale_kw)
        return traits

    def anticipate(self, metered: Metered, now: int, steps: int) -> Anticipation:
        return self.model.anticipate(self.traits(metered, now), metered, now, steps)


def read_response(folder: Path) -> FleetResponse:
    try:
        manifest = ResponseManifest.model_validate_json((folder / MANIFEST_FILE).read_bytes())
        network = ResponseNetwork(manifest=manifest, onnx=(folder / NETWORK_FILE).read_bytes())
        return FleetResponse(network, (folder / HOMES_FILE).read_bytes())
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}. `hearth-aggregator learn` writes it") from error
    except ValidationError as error:
        raise InputError(f"{folder}: is not a price-response bundle: {first_fault(error)}") from error
    except ModelError as error:
        raise InputError(f"{folder}: {error}") from error


def write_response(response: FleetResponse, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    replace_file(folder / NETWORK_FILE, response.model.network.onnx)
    replace_file(folder / HOMES_FILE, response.packed_homes)
    replace_file(folder / MANIFEST_FILE, response.manifest.model_dump_json(indent=2).encode() + b"\n")
