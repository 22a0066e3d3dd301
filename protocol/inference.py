"""Runs a load forecast bundle in ONNX Runtime."""

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from protocol.bundles import Bundle
from protocol.load_forecast import FUTURE_SLOTS, INPUT_NAME, INPUT_SHAPE, OUTPUT_NAME
from protocol.slots import Floats


class ModelError(ValueError):
    """A model that does not load, or gives no usable answer."""


class LoadModel:
    def __init__(self, bundle: Bundle) -> None:
        self.manifest = bundle.manifest
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(bundle.onnx, options, providers=["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no narrower base class.
            raise ModelError(f"model {self.manifest.version} does not load: {error}") from error
        self.predict(np.ones((2, *INPUT_SHAPE), dtype=np.float32))

    def predict(self, features: NDArray[np.float32]) -> Floats:
        """Load in each coming slot, as a multiple of the input's scale, for a batch of inputs."""
        try:
            load = np.asarray(self._session.run([OUTPUT_NAME], {INPUT_NAME: features})[0], dtype=np.float64)
        except Exception as error:
            raise ModelError(f"model {self.manifest.version} does not run: {error}") from error
        if load.shape != (len(features), FUTURE_SLOTS):
            raise ModelError(f"model {self.manifest.version} returns the shape {load.shape}")
        if not np.isfinite(load).all():
            raise ModelError(f"model {self.manifest.version} returns values that are not finite")
        return np.maximum(load, 0)
