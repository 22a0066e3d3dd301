"""A bundle comes from a stranger."""

import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper

from edge_agent.programs.dispatch.description import starter_model
from fleet_sim.starters.devices import STARTERS
from hearth_runtime.errors import InputError
from protocol.models import onnx_runner
from protocol.models.devices.bundle import Design, write_device_bundle
from protocol.models.devices.model import DeviceModel, load_device_model
from protocol.models.load_model import LoadModel
from protocol.models.onnx_runner import ModelError
from tests.support.bundles import classifier, estimator, graph, store_bundle
from tests.support.messages import bundle_of

WEIGHTS = np.ones((2, 2), np.float32)
PRODUCT = "MatMul", ["inputs", "weights"], "log_odds"


def outside():
    tensor = TensorProto(name="weights", data_type=TensorProto.FLOAT, dims=[2, 2], data_location=TensorProto.EXTERNAL)
    tensor.external_data.add(key="location", value="weights.bin")
    return tensor


def rating(*nodes, **constants):
    return store_bundle(graph(nodes, "log_odds", {"weights": WEIGHTS} | constants))


def node(*arguments, **attributes):
    return None, None, None, helper.make_node(*arguments, **attributes)


BRANCH = helper.make_graph([], "branch", [], [])
FUNCTION = helper.make_function("", "Relu", ["x"], ["y"], [helper.make_node("Exp", ["x"], ["y"])], [])
HUGE = {"column": np.ones((60_000, 1), np.float32), "row": np.ones((1, 60_000), np.float32)}
REFUSED = {
    "larger than 1 MiB": rating(PRODUCT, ballast=np.zeros(2**18, np.float32)),
    "the estimator does not match the manifest's checksum": store_bundle(estimator_sha256="0" * 64),
    r"the shape \(512, 2\), where \(512, 3\)": store_bundle(action_kw=[0, 1, 2]),
    "the classifier does not run": store_bundle(conditions=[]),
    "refers to an outside file": rating(PRODUCT, weights=outside()),
    "outside file": store_bundle(graph([node("Constant", [], ["weights"], value=outside()), PRODUCT], "log_odds", {})),
    "the operator 'Exp'": rating(("Exp", ["inputs"], "log_odds")),
    "the operator 'com.microsoft.Relu'": rating(node("Relu", ["inputs"], ["log_odds"], domain="com.microsoft")),
    "a graph or a sparse tensor within a node": rating(node("Relu", ["inputs"], ["log_odds"], body=BRANCH)),
    "functions of its own": store_bundle(graph([PRODUCT], "log_odds", {"weights": WEIGHTS}, functions=[FUNCTION])),
    "301 nodes": rating(*(("Relu", ["inputs"], f"x{at}") for at in range(300)), PRODUCT),
    "the classifier returns values that are not finite": store_bundle(classifier(bias=(0, np.nan))),
    "the estimator returns values that are not finite": store_bundle(estimator_onnx=estimator(np.inf)),
    "not an ONNX file": store_bundle(b"<html>Sign in to go on</html>"),
    "the manifest: state.0: the range of soc": store_bundle(state=[{"name": "soc", "low": 1, "high": 0}]),
    "the manifest: format": store_bundle(format=2),
    "does not run: .*Available memory": rating(
        ("Mul", ["column", "row"], "square"), ("ReduceMax", ["square"], "top"), ("Mul", ["inputs", "top"], "log_odds"),
        **HUGE,
    ),
}  # fmt: skip


@pytest.mark.parametrize("cause", REFUSED)
def test_it_is_refused_with_the_cause(cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "weights.bin").write_bytes(WEIGHTS.tobytes())
    with pytest.raises(ModelError, match=cause):
        DeviceModel(REFUSED[cause])


def test_a_second_graph_cannot_hide_behind_a_harmless_one():
    hidden = graph([("Exp", ["inputs"], "other")], "other", {})
    for files in (classifier(), hidden), (hidden, classifier()):
        with pytest.raises(ModelError, match="'Exp'"):
            DeviceModel(store_bundle(b"".join(files)))


def test_one_that_takes_too_long_is_refused(monkeypatch):
    monkeypatch.setattr(onnx_runner, "MOST_TRIAL_CPU_SECONDS", -1)
    with pytest.raises(ModelError, match="takes over"):
        DeviceModel(store_bundle())


def test_a_load_forecast_passes_the_same_checks():
    weights = numpy_helper.from_array(WEIGHTS, "weights")
    with pytest.raises(ModelError, match="'Tile'"):
        LoadModel(bundle_of(graph([("Tile", ["inputs", "weights"], "load")], "load", {"weights": weights}), "v"))


def test_a_folder_keeps_its_name_through_an_editor_that_adds_a_byte_order_mark(tmp_path):
    write_device_bundle(store_bundle(), tmp_path)
    (tmp_path / "manifest.json").write_text(store_bundle().manifest, "utf-8-sig")
    assert load_device_model(tmp_path).id == store_bundle().id
    (tmp_path / "estimator.onnx").unlink()
    with pytest.raises(InputError, match=r"estimator\.onnx: No such file"):
        load_device_model(tmp_path)


@pytest.mark.parametrize("name", STARTERS)
def test_each_shipped_starter_is_of_the_device_that_trains_it(name):
    model, simulator, rng = starter_model(name), STARTERS[name], np.random.default_rng(3)
    assert model.manifest.model_dump(include=set(Design.model_fields)) == simulator.design.model_dump()
    inputs = simulator.likely(model.ranges.draw(rng, 5000), rng)
    actions = rng.integers(len(simulator.design.action_kw), size=len(inputs))
    next_states, feasible = simulator.step(inputs, actions)
    accepted = model.rate(inputs)[np.arange(len(inputs)), actions] >= model.least_log_odds
    assert (accepted[feasible].mean() > 0.97, accepted[~feasible].mean() < 0.002) == (True, True)
    assert model.estimate(inputs, actions)[feasible] == pytest.approx(next_states[feasible], abs=1e-3)
