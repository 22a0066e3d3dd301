"""Runs a load forecast bundle in ONNX Runtime."""

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import Floats
from protocol.models.bundles import Bundle
from protocol.models.load_forecast import FUTURE_SLOTS, INPUT_NAME, INPUT_SHAPE, OUTPUT_NAME
from protocol.models.onnx_runner import PLAIN_OPERATORS, ModelError, OnnxRunner

_OPERATORS = PLAIN_OPERATORS | {"LSTM", "Shape", "Expand"}


class LoadModel:
    def __init__(self, bundle: Bundle) -> None:
        self.manifest = bundle.manifest
        self._runner = OnnxRunner(bundle.onnx, f"model {self.manifest.version}", _OPERATORS)
        self._runner.try_out({INPUT_NAME: np.ones((2, *INPUT_SHAPE), dtype=np.float32)}, OUTPUT_NAME, (2, FUTURE_SLOTS))

    def predict(self, features: NDArray[np.float32]) -> Floats:
        """Load in each coming slot, as a multiple of the input's scale, for a batch of inputs."""
        load = self._runner.run({INPUT_NAME: features}, OUTPUT_NAME, (len(features), FUTURE_SLOTS))
        if not np.isfinite(load).all():
            raise ModelError(f"model {self.manifest.version} returns values that are not finite")
        return np.maximum(load.astype(np.float64), 0)
