"""ONNX files and the bundles around them. Checksums are put right after the damage, as a faulty writer would."""

import io
import json

import numpy as np
import onnx
import pytest
from google.protobuf.message import DecodeError
from onnx import TensorProto, helper, numpy_helper

from aggregator.learning.home_traits import pack_homes
from aggregator.programs.incentives.learned import LearnedHomes
from aggregator.programs.pricing.bundle import read_response
from hearth_runtime.errors import InputError
from protocol.incentives import features
from protocol.incentives.messages import IncentiveNetwork
from protocol.models.bundles import read_bundle
from protocol.models.devices.bundle import sha256
from protocol.models.devices.model import DeviceModel, load_device_model
from protocol.models.load_model import LoadModel
from protocol.models.onnx_runner import PLAIN_OPERATORS, ModelError
from protocol.price_response.model import Traits
from tests.support.bundles import classifier, estimator, graph, store_bundle
from tests.support.damage import JSON, in_archive, in_bytes, in_text, unzipped, zipped
from tests.support.messages import NOW
from tests.support.parsers import Parser, as_bytes, each_case
from tests.support.system import ROOT

FORECAST = {path.name: path.read_bytes() for path in (ROOT / "edge_agent/models/starter/load-forecast").iterdir()}
COUNTS = [0, 1, -1, 2, 3, 2**31, 2**40, -(2**63)]


def in_graph(rng, sample):
    try:
        model = onnx.load_from_string(sample)
        node, tensor = rng.choice(model.graph.node), rng.choice(model.graph.initializer)
        match rng.randrange(5):
            case 0:
                node.op_type = rng.choice(sorted(PLAIN_OPERATORS | {"Expand", "Shape", "LSTM"}))
            case 1:
                node.input[rng.randrange(len(node.input))] = rng.choice([tensor.name, "", *node.output])
            case 2:
                tensor.dims[:] = rng.choices(COUNTS, k=rng.randrange(4))
            case 3:
                values = np.resize(rng.choices(COUNTS, k=2), rng.choice([(), 0, 1, 2, (2, 2)]))
                tensor.CopyFrom(numpy_helper.from_array(values.astype(rng.choice(["f4", "i8"])), tensor.name))
            case _:
                node.attribute.append(helper.make_attribute(rng.choice(["axis", "transB"]), rng.choice(COUNTS)))
    except (DecodeError, IndexError, TypeError, ValueError):  # An earlier step has broken it.
        return sample
    return model.SerializeToString()


def array(values):
    np.save(saved := io.BytesIO(), values)
    return saved.getvalue()


def in_array(rng, _sample):
    shape, kind = rng.choice([(), (0,), (2,), (3,), (2, 2), (3, 2), (3, 0)]), rng.choice(["f4", "f8", "U3", "?", "c8"])
    return array(np.full(shape, rng.choice([0, -1, 1, np.nan, np.inf])).astype(kind))


def network(inputs, output, axis, width):
    """Answers with the first value of its state, `width` times over."""
    described = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in inputs]
    made = helper.make_graph(
        [helper.make_node("Gather", ["state", "at"], [output], axis=axis)],
        "by-hand",
        described,
        [helper.make_tensor_value_info(output, TensorProto.FLOAT, None)],
        [numpy_helper.from_array(np.zeros(width, np.int64), "at")],
    )
    return helper.make_model(made, ir_version=8, opset_imports=[helper.make_opsetid("", 17)]).SerializeToString()


def manifest(task, content, **fields):
    shared = {"version": "v1", "trained_at": NOW.isoformat(), "timezone": "UTC", "state_size": 1, "home_size": 2}
    return shared | {"task": task, "sha256": sha256(content)} | fields


def packed(rows):
    return zipped(unzipped(pack_homes(["a", "b"], Traits(np.ones(rows), np.zeros((rows, 2), np.float32)))))


RESPONSE_ONNX = network(["conditions", "home", "prices", "state"], "step", 2, 2)
RESPONSE = manifest("price-response", RESPONSE_ONNX, network="shared", step_minutes=60, price_range=[0, 1])
RESPONSE |= {"history_end": NOW.isoformat(), "fleet_scale_kw": 1, "homes_sha256": sha256(packed(3))}
INCENTIVE_ONNX = network(features.input_shapes(2, 1, 3), "answer", 1, 7)
INCENTIVE = IncentiveNetwork(
    manifest=manifest("incentive-response", INCENTIVE_ONNX, rate_range=[0, 1], slope_range=[0, 1]), onnx=INCENTIVE_ONNX
)


def homes_with(rows, **parts):
    return zipped(unzipped(packed(rows)) | {f"{name}.npy": part for name, part in parts.items()})


def folder_of(path, files):
    for name, content in files.items():
        path.with_name(name).write_bytes(as_bytes(content))
    return path.parent


def device_manifest(path):
    files = {"manifest.json": path.read_bytes(), "classifier.onnx": classifier(), "estimator.onnx": estimator()}
    load_device_model(folder_of(path, files))


def device_classifier(path):
    assert np.isfinite(DeviceModel(store_bundle(path.read_bytes())).rate(np.float32([[0.5, 0.5]]))).all()


def forecast_manifest(path):
    read_bundle(folder_of(path, FORECAST | {"manifest.json": path.read_bytes()}))


def forecast_network(path):
    described = json.loads(FORECAST["manifest.json"]) | {"sha256": sha256(path.read_bytes())}
    LoadModel(read_bundle(folder_of(path, {"manifest.json": described, "model.onnx": path.read_bytes()})))


def response(path, described, homes):
    return read_response(folder_of(path, {"manifest.json": described, "model.onnx": RESPONSE_ONNX, "homes.npz": homes}))


def assert_usable(learned, spare_rows):
    scale_kw, vectors = learned._traits
    assert vectors.shape == (len(scale_kw), 2) == (len(learned._rows) + spare_rows, 2)
    assert np.isfinite(vectors).all()
    assert (np.isfinite(scale_kw) & (scale_kw > 0)).all()


def response_homes(path):
    assert_usable(response(path, RESPONSE | {"homes_sha256": sha256(path.read_bytes())}, path.read_bytes()), 1)


def incentive_homes(path):
    assert_usable(LearnedHomes.unpacked(INCENTIVE, path.read_bytes()), 0)


GRAPH, ARRAYS = (in_graph, in_graph, in_bytes), (in_archive(in_array, in_array, in_text, in_bytes),) * 3 + (in_bytes,)
PARSERS = {
    "device manifest": Parser(device_manifest, [store_bundle().manifest], JSON, examples=40),
    "classifier": Parser(device_classifier, [classifier()], GRAPH, ModelError),
    "estimator": Parser(
        lambda path: DeviceModel(store_bundle(None, path.read_bytes())), [estimator()], GRAPH, ModelError, 40
    ),
    "forecast manifest": Parser(forecast_manifest, [FORECAST["manifest.json"]], JSON, examples=30),
    "forecast network": Parser(forecast_network, [FORECAST["model.onnx"]], GRAPH, (InputError, ModelError), 20),
    "response manifest": Parser(
        lambda path: response(path, path.read_bytes(), packed(3)), [RESPONSE], JSON, examples=30
    ),
    "response homes": Parser(response_homes, [packed(3)], ARRAYS, examples=40),
    "incentive homes": Parser(incentive_homes, [packed(2)], ARRAYS, ModelError, 40),
}
TRAP = [("Div", ["lowest", "minus_one"], "at"), ("Gather", ["inputs", "at"], "log_odds")]
LOWEST = {"lowest": np.int64([-(2**63)]), "minus_one": np.int64([-1])}
HUGE = array(np.ones(2)).replace(b"(2,), }" + b" " * 12, b"(%d,), }" % 10**12)
CASES = {
    "integer division that traps": ("classifier", graph(TRAP, "log_odds", LOWEST), "not float32"),
    "unnamed input": (
        "classifier",
        graph([("Min", ["inputs", ""], "log_odds")], "log_odds", {}),
        "leaves out an input",
    ),
    "huge array": ("incentive homes", homes_with(2, scale_kw=HUGE), "cannot be read"),
    "zip bomb": ("response homes", lambda: homes_with(3, **{f"x{n}": bytes(2**24) for n in range(17)}), "unpacks to"),
    "no archive": ("response homes", b"", "cannot be read"),
    "too few rows": ("incentive homes", packed(1), "a row for each home"),
    "no scale": ("response homes", homes_with(3, scale_kw=array([1, np.nan, 1])), "not finite"),
    "no letter": ("incentive homes", homes_with(2, names=array(["a", "b"])[:-1] + b"\xff"), "cannot be read"),
    "a home twice": ("incentive homes", homes_with(2, names=array(["a", "a"])), "twice"),
}


def test_a_refusal_prints_nothing_among_a_commands_output(tmp_path, capsys):
    assert PARSERS["classifier"].outcome(tmp_path, classifier().replace(b"weights", b"weight\xff", 1))
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("name", PARSERS)
def test_any_input_gives_a_value_or_a_refusal(name, tmp_path):
    PARSERS[name].check(tmp_path)


@each_case(CASES)
def test_a_hard_case(name, content, cause, tmp_path):
    PARSERS[name].check_case(tmp_path, content, cause)
