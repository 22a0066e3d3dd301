"""Messages as plain JSON values, as another implementation would write them."""

import hashlib
from datetime import UTC, datetime, timedelta

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from protocol.models.bundles import Bundle, Manifest

NOW = datetime(2025, 11, 25, 2, 0, tzinfo=UTC)
MINUTE = timedelta(minutes=1)


def reading(minute, grid_kw=1.0, minutes=1):
    start = NOW + minute * MINUTE
    return {"start": start.isoformat(), "end": (start + minutes * MINUTE).isoformat(), "grid_kw": grid_kw}


def state(batch, *readings):
    return {"type": "state", "id": batch, "readings": readings}


def schedule(name, sequence, max_kw=None, min_kw=None, start=NOW, minutes=60):
    return {
        "type": "schedule",
        "id": name,
        "sequence": sequence,
        "start": start.isoformat(),
        "expires": (start + minutes * MINUTE).isoformat(),
        "min_kw": [min_kw] * 4,
        "max_kw": [max_kw] * 4,
    }


def charging_offer(now=NOW, dear_price=0.3):
    """A home with 1 kW of load that plans to charge at 4 kW in the one cheap slot, and could do so in the next."""
    room = {"down_kw": [4, 0, 0, 0], "up_kw": [0, 4, 4, 4]}
    storage = {"planned_kw": [4, 0, 0, 0], "below_kwh": [1] * 4, "above_kwh": [0] * 4, "final_value": 1}
    return room | {
        "type": "offer",
        "sent": now.isoformat(),
        "start": now.isoformat(),
        "planned_kw": [5, 1, 1, 1],
        "uncertainty_kw": [0] * 4,
        "import_price": [0.2] + [dear_price] * 3,
        "export_price": [0] * 4,
        "storages": [room | storage],
    }


def reply(signal, status, expected_kw, revision=0):
    return {
        "type": "reply",
        "signal_id": signal["id"],
        "revision": revision,
        "status": status,
        "start": signal["start"],
        "expected_kw": expected_kw,
        "cost": 0.1,
    }


def bundle_of(onnx, version, trained_at=NOW):
    checksum = hashlib.sha256(onnx).hexdigest()
    manifest = Manifest(task="load-forecast", version=version, trained_at=trained_at, sha256=checksum)
    return Bundle(manifest=manifest, onnx=onnx)


def scaled_usual_day(factor, version, trained_at=NOW):
    """A model that forecasts `factor` times the home's usual day."""
    constants = {"from": [24], "to": [120], "axis": [1], "weights": np.float32([factor, 0, 0, 0, 0, 0, 0])}
    graph = helper.make_graph(
        [
            helper.make_node("Slice", ["features", "from", "to", "axis"], ["future"]),
            helper.make_node("MatMul", ["future", "weights"], ["load"]),
        ],
        "scaled",
        [helper.make_tensor_value_info("features", TensorProto.FLOAT, ["batch", 120, 7])],
        [helper.make_tensor_value_info("load", TensorProto.FLOAT, ["batch", 96])],
        [numpy_helper.from_array(np.array(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    return bundle_of(model.SerializeToString(), version, trained_at)
