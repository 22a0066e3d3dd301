"""A bundle that has been checked, loaded and tried."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from hearth_runtime.errors import InputError, first_fault
from hearth_runtime.slots import Floats
from protocol.models.bundles import MAX_MODEL_BYTES
from protocol.models.devices.bundle import Design, DeviceBundle, DeviceManifest, read_device_bundle, sha256
from protocol.models.onnx_runner import PLAIN_OPERATORS, Feed, ModelError, OnnxRunner

INPUTS, ACTION, LOG_ODDS, NEXT_STATE = "inputs", "action", "log_odds", "next_state"
BATCH_ROWS = 512
"""A model is tried with this many rows, and never run with more."""

Singles = NDArray[np.float32]
Actions = NDArray[np.int64]


class Ranges:
    """A design's variables as arrays."""

    def __init__(self, design: Design) -> None:
        table = [(each.low, each.high, each.step or 0, each.buffer) for each in design.variables]
        self.low, self.high, self.step, self.buffer = np.array(table, dtype=np.float32).T.copy()

    def snap(self, values: Singles) -> Singles:
        """The state mapping, in place. `values` may have only the first variables."""
        for at in np.flatnonzero(self.step[: values.shape[1]]).tolist():
            low, step = self.low[at], self.step[at]
            values[:, at] = np.minimum(low + step * np.rint(np.maximum(values[:, at] - low, 0) / step), self.high[at])
        return values

    def draw(self, rng: np.random.Generator, count: int) -> Singles:
        drawn = rng.uniform(self.low - self.step / 2, self.high + self.step / 2, (count, len(self.low)))
        return self.snap(drawn.astype(np.float32))


class DeviceModel:
    def __init__(self, bundle: DeviceBundle) -> None:
        try:
            self.manifest = manifest = DeviceManifest.model_validate_json(bundle.manifest)
        except ValidationError as error:
            raise ModelError(f"the manifest: {first_fault(error)}") from error
        self.bundle, self.id, self.ranges = bundle, bundle.id, Ranges(manifest)
        self.least_log_odds = math.log(manifest.threshold / (1 - manifest.threshold))
        self._classifier = _runner("the classifier", bundle.classifier, manifest.classifier_sha256)
        self._estimator = _runner("the estimator", bundle.estimator, manifest.estimator_sha256)
        rng, actions = np.random.default_rng(0), len(manifest.action_kw)
        inputs = self.ranges.draw(rng, BATCH_ROWS)
        inputs[:64] = np.where(rng.random(inputs[:64].shape) < 0.5, self.ranges.low, self.ranges.high)
        for rows in BATCH_ROWS, 1:
            self._classifier.try_out({INPUTS: inputs[:rows]}, LOG_ODDS, (rows, actions))
            feed: Feed = {INPUTS: inputs[:rows], ACTION: np.arange(rows, dtype=np.int64) % actions}
            self._estimator.try_out(feed, NEXT_STATE, (rows, len(manifest.state)))

    def __reduce__(self) -> tuple[type["DeviceModel"], tuple[DeviceBundle]]:
        return DeviceModel, (self.bundle,)

    def rate(self, inputs: Singles) -> Singles:
        """The log-odds that each action is feasible."""
        width = len(self.manifest.action_kw)
        return _in_batches(lambda x: self._classifier.run({INPUTS: x}, LOG_ODDS, (len(x), width)), inputs)

    def estimate(self, inputs: Singles, actions: Actions) -> Singles:
        """The next state, before it is snapped."""
        width = len(self.manifest.state)
        return _in_batches(
            lambda x, a: self._estimator.run({INPUTS: x, ACTION: a}, NEXT_STATE, (len(x), width)), inputs, actions
        )


def load_device_model(folder: Path) -> DeviceModel:
    try:
        return DeviceModel(read_device_bundle(folder))
    except ModelError as error:
        raise InputError(f"{folder}: {error}") from error


def _runner(name: str, onnx: bytes, checksum: str) -> OnnxRunner:
    if len(onnx) > MAX_MODEL_BYTES:
        raise ModelError(f"{name} is larger than {MAX_MODEL_BYTES // 2**20} MiB")
    if sha256(onnx) != checksum:
        raise ModelError(f"{name} does not match the manifest's checksum")
    return OnnxRunner(onnx, name, PLAIN_OPERATORS)


def _in_batches(run: Callable[..., Singles], *arrays: Singles | Actions | Floats) -> Singles:
    if (rows := len(arrays[0])) <= BATCH_ROWS:
        return run(*arrays)
    return np.concatenate([run(*(each[at : at + BATCH_ROWS] for each in arrays)) for at in range(0, rows, BATCH_ROWS)])
