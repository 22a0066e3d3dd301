"""Device bundles built by hand, as another implementation would make them."""

import base64
import json

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from protocol.models.devices.bundle import DeviceBundle, sha256
from tests.support.messages import NOW


def graph(nodes, output, constants, inputs=("inputs",), **options):
    described = {
        "inputs": helper.make_tensor_value_info("inputs", TensorProto.FLOAT, ["rows", None]),
        "action": helper.make_tensor_value_info("action", TensorProto.INT64, ["rows"]),
    }
    tensors = [v if isinstance(v, TensorProto) else numpy_helper.from_array(v, k) for k, v in constants.items()]
    made = helper.make_graph(
        [helper.make_node(op, sources, [result]) if not rest else rest[0] for op, sources, result, *rest in nodes],
        "by-hand",
        [described[name] for name in inputs],
        [helper.make_tensor_value_info(output, TensorProto.FLOAT, None)],
        tensors,
    )
    opsets = [helper.make_opsetid("", 17)]
    return helper.make_model(made, ir_version=8, opset_imports=opsets, **options).SerializeToString()


def classifier(weights=((1e4, 1e4), (-1e4, -1e4)), bias=(100, 2600)):
    """Accepts an action that leaves the store with at least 0. Running adds 0.25."""
    constants = {"weights": np.float32(weights), "bias": np.float32(bias)}
    return graph([("Gemm", ["inputs", "weights", "bias"], "log_odds")], "log_odds", constants)


def estimator(gain=0.25):
    nodes = [
        ("MatMul", ["inputs", "weights"], "left"),
        ("Gather", ["gains", "action"], "gained"),
        ("Add", ["left", "gained"], "next_state"),
    ]
    constants = {"weights": np.float32([[1], [-1]]), "gains": np.float32([[0], [gain]])}
    return graph(nodes, "next_state", constants, ("inputs", "action"))


def store_bundle(classifier_onnx=None, estimator_onnx=None, **fields):
    """A store that a heater of 2 kW fills and a forecast draw empties."""
    files = {"classifier": classifier_onnx or classifier(), "estimator": estimator_onnx or estimator()}
    manifest = {
        "name": "store",
        "state": [{"name": "soc", "low": 0, "high": 1}],
        "conditions": [{"name": "draw", "low": 0, "high": 1}],
        "action_kw": [0, 2],
        "trained_at": NOW.isoformat(),
    } | {f"{name}_sha256": sha256(content) for name, content in files.items()}
    return DeviceBundle(manifest=json.dumps(manifest | fields), **files)


def as_message(bundle):
    files = {name: base64.urlsafe_b64encode(getattr(bundle, name)).decode() for name in ("classifier", "estimator")}
    return {"type": "device_model", "manifest": bundle.manifest} | files
