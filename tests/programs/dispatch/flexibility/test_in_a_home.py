"""A gateway on a real broker, with a plain client in the aggregator's place."""

import shutil

import numpy as np
import pytest
from pydantic import ValidationError

from edge_agent.programs.dispatch.description import starter_model
from edge_agent.snapshot import DeviceState, Measurement
from fleet_sim.populations.cold_room import BUNDLE, SimulatedColdRoom, cold_room
from protocol.models.devices.batch import Batch, misfit
from protocol.models.devices.bundle import DeviceBundle
from protocol.models.devices.policies import tracking
from protocol.models.devices.profiles import generate
from tests.support import plans
from tests.support.homes import BATTERY, RunningHome, home_settings
from tests.support.messages import MINUTE, schedule
from tests.support.system import eventually

UP, DOWN = "hearthgrid/default/homes/a/up/", "hearthgrid/default/homes/a/down/"
COLD_ROOM = cold_room(5).model_dump(exclude_none=True)
SWITCHED = {"modulating": False, "min_on_minutes": 30, "min_off_minutes": 15}


@pytest.fixture
def aggregator(broker, connect):
    return connect(broker, UP + "+")


@pytest.fixture
def join(broker, aggregator, tmp_path):
    homes = []

    def join_fleet(flexibility="learned", **devices):
        membership = {"broker": str(broker), "home": "a", "flexibility": flexibility}
        hardware = {"cold": SimulatedColdRoom} if "cold" in devices else None
        homes.append(home := RunningHome(tmp_path, hardware=hardware, devices=devices, aggregator=membership))
        assert home.gateway.uplink.link.ready.wait(30)
        home.run(1)
        home.now -= MINUTE
        return home, eventually(lambda: aggregator.messages(UP + "offer"))[0]

    yield join_fleet
    homes[0].stop()


def answer_to(profiles, home, aggregator):
    aggregator.publish(DOWN + "signal", schedule("s", 1, max_kw=20) | {"profiles": profiles})
    return eventually(lambda: aggregator.messages(UP + "reply"), home.exchange)[0]


@pytest.mark.parametrize(
    "device",
    [
        BATTERY,
        plans.CHP | {"min_on_minutes": 45},
        plans.TANK,
        plans.HEAT_PUMP,
        plans.HEAT_PUMP | SWITCHED | {"rated_kw": 2.5},
        plans.HEAT_PUMP | {"mode": "cool", "air_c": 22, "wall_c": 23},
    ],
    ids=["battery", "chp", "tank", "heat pump", "switched", "cooling"],
)
def test_a_starters_extreme_profiles_reach_the_limits_of_the_devices_own_physics(device):
    prices, outdoor_c = 0.3 + 0.1 * np.sin(np.arange(96) / 8), 33 if device.get("mode") == "cool" else 3
    plan, kind = (
        plans.plan({"d": device}, prices, outdoor_c=outdoor_c, seconds=0.3),
        home_settings(devices={"d": device}).devices["d"],
    )
    name, situation = kind.starter_situation(plan.devices["d"], DeviceState(Measurement()), plan.horizon)
    model, store = starter_model(name), plan.devices["d"].heat
    assert misfit(model.manifest, situation) == ""
    batch = Batch.of(model.manifest, [situation] * 2, 96)
    made = generate(model, batch, tracking(batch, np.repeat([[np.inf], [-np.inf]], 96, axis=1), catching_up=0))
    if store is None:
        levels = 0.2 + np.cumsum(made.power_kw * 0.95 ** np.sign(made.power_kw), axis=1) / 40
        filled = (levels - 0.1) / 0.9
    else:
        filled = (np.array([store.levels(np.abs(kw)) for kw in made.power_kw]) - store.low) / (store.high - store.low)
    assert made.sound_slots.tolist() == [96, 96]
    assert (-0.03 <= filled.min() < 0.1, 0.9 < filled.max() <= 1.03) == (True, True)


def test_it_offers_state_and_samples_in_place_of_a_range_and_sends_the_bundle_when_asked(join, aggregator):
    home, offer = join(battery=BATTERY, car=plans.CAR)
    learned = offer["learned"]["battery"]
    assert (len(offer["storages"]), list(offer["learned"]), learned["state"]) == (1, ["battery"], {"soc": 0.2})
    for sample_kw in np.array(learned["samples"]):
        assert (0.2 + np.cumsum(sample_kw * 0.95 ** np.sign(sample_kw)) / 40).min() >= 0.1
    assert len(learned["samples"]) == 4
    for model in "0" * 64, learned["model"]:
        aggregator.publish(DOWN + "model_request", {"type": "model_request", "model": model})
    [sent] = eventually(lambda: aggregator.messages(UP + "device_model"), home.exchange)
    assert DeviceBundle(manifest=sent["manifest"], classifier=b"", estimator=b"").id == learned["model"]


def test_a_feasible_profile_is_followed_though_it_costs_more(join, aggregator):
    home, _ = join(chp=plans.CHP)
    reply = answer_to({"chp": [-1, -1, 0, -1]}, home, aggregator)
    assert (reply["status"], reply["counter_offer"], reply["cost"] > 0.05) == ("accepted", {}, True)
    assert home.trace_kw("chp", 60)[7::15] == pytest.approx([-1, -1, 0, -1], abs=0.05)


def test_a_profile_that_breaks_a_minimum_time_gets_a_counter_offer_and_the_unit_keeps_that(join, aggregator):
    home, _ = join(chp=plans.CHP | {"min_on_minutes": 45})
    countered_kw = answer_to({"chp": [0, -1, 0, 0], "unknown": [5]}, home, aggregator)["counter_offer"]["chp"]
    assert countered_kw[:4] == [0, -1, -1, -1]
    assert home.trace_kw("chp", 60)[7::15] == pytest.approx(countered_kw[:4], abs=0.05)
    assert not home.broke_limit


def test_the_guard_overrules_a_profile_that_the_models_passed_and_a_counter_offer_says_so(join, aggregator):
    home, _ = join(tank=plans.TANK | {"modulating": True, "draws": []})
    assert answer_to({"tank": [0] * 8}, home, aggregator)["counter_offer"] == {}
    home.run(3)
    home.house.devices["tank"].layers_c = [35]
    assert home.trace_kw("tank", 2) == pytest.approx([3, 3], abs=0.05)
    assert eventually(lambda: aggregator.messages(UP + "reply")[1:])[0]["counter_offer"]["tank"][0] == 3


def test_a_device_outside_the_trained_range_is_flagged_and_the_home_offers_only_its_plan(join, aggregator):
    home, offer = join(battery=BATTERY, fast=BATTERY | {"capacity_kwh": 1}, car=plans.CAR)
    assert (offer["learned"], offer["storages"], max(offer["up_kw"] + offer["down_kw"])) == ({}, [], 0)
    assert "fast's model: charge_gain is 0.95, outside the 0 to 0.6" in home.gateway.warnings[0]
    assert answer_to({}, home, aggregator)["status"] == "declined"


def test_a_black_box_is_offered_by_its_bundle_and_follows_a_profile(join, aggregator):
    home, offer = join("ranges", cold=COLD_ROOM | {"on": False}, battery=BATTERY)
    assert (list(offer["learned"]), len(offer["storages"])) == (["cold"], 1)
    assert set(offer["learned"]["cold"]["conditions"]) == {"outdoor_c", "hour"}
    assert answer_to({"cold": [0, 0, 0, 1.2, 1.2, 0, 0]}, home, aggregator)["counter_offer"] == {}
    assert home.trace_kw("cold", 60)[7::15] == pytest.approx([0, 0, 0, 1.2], abs=0.05)


def test_a_black_box_alone_runs_when_power_is_cheap_and_keeps_its_band():
    prices = np.tile([0.1] * 8 + [0.5] * 16, 4)
    planned = plans.plan({"cold": COLD_ROOM}, prices, outdoor_c=10).devices["cold"]
    assert planned.power_kw[prices < 0.3].sum() > 0.9 * planned.power_kw.sum() > 0
    assert 2 <= planned.level.min() < planned.level.max() <= 7


def test_outside_its_band_a_black_box_is_left_to_its_own_controller(tmp_path):
    home = RunningHome(tmp_path, hardware={"cold": SimulatedColdRoom}, devices={"cold": COLD_ROOM})
    home.run(2)
    room = home.house.devices["cold"]
    assert home.command("cold") is not None
    room.level = 7.4
    home.run(1)
    assert home.command("cold") is None
    home.run(150)
    assert (home.command("cold") is not None, room.level < 7) == (True, True)


def test_a_damaged_bundle_is_refused_at_the_next_start_and_the_previous_one_stays(tmp_path):
    folder = shutil.copytree(BUNDLE, tmp_path / "bundle")
    home = RunningHome(tmp_path, devices={"cold": COLD_ROOM | {"model": folder}})
    home.stop()
    (folder / "classifier.onnx").write_bytes(b"half a download")
    home.start()
    home.run(1)
    assert "checksum. The previous one stays" in home.gateway.warnings[0]
    assert home.gateway.decider.plan.devices["cold"].follows_model
    home.stop()


def test_a_bundle_of_another_device_is_named_and_nothing_is_steered():
    plan = plans.plan({"cold": COLD_ROOM | {"rated_kw": 3}}, np.ones(8))
    assert "from 0 to 1.2 kW, not up to rated_kw" in plan.warnings[0]
    box = cold_room(5)
    assert box.wish("cold", plan, box.described(0, None), None) is None


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"devices": {"cold": COLD_ROOM | {"max_c": None}}}, "give min_c and max_c, or min_soc and max_soc"),
        ({"devices": {"cold": COLD_ROOM | {"max_c": 1}}}, "must be below max_c"),
    ],
)
def test_a_black_box_needs_a_band(tables, words):
    with pytest.raises(ValidationError, match=words):
        home_settings(**tables)
