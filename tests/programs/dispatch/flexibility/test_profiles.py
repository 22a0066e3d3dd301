import numpy as np
import pytest

from aggregator.programs.dispatch.allocation import Ask, HomeFlex
from aggregator.programs.dispatch.learned.envelopes import envelopes
from aggregator.programs.dispatch.learned.groups import Member, grouped
from aggregator.programs.dispatch.learned.search import split
from edge_agent.programs.dispatch.description import starter_model
from protocol.messages import LearnedDevice, Situation
from protocol.models.devices.batch import Batch, misfit
from protocol.models.devices.model import DeviceModel
from protocol.models.devices.policies import Choice, tracking, uniformly
from protocol.models.devices.profiles import generate
from tests.support.bundles import store_bundle

STORE = DeviceModel(store_bundle())
BATTERY = {
    "state": {"soc": 0.5},
    "conditions": {"charge_gain": [0.09], "discharge_drain": [0.1 / 0.9], "min_soc": [0.1], "max_soc": [0.9]},
    "ratings_kw": {"charge_kw": 4, "discharge_kw": 4},
}
CHP = {
    "state": {"store": 0.5, "on": 0, "slots_since_switch": 12},
    "conditions": {"heat_gain": [0.07], "ramp_loss": [0], "demand": [0.03], "leak": [0], "start_below": [0]}
    | {"stop_above": [1], "min_store": [0.1], "max_store": [0.9], "min_on_slots": [4], "min_off_slots": [2]},
    "ratings_kw": {"rated_kw": 1.5},
}


def stores(*draws, slots=12, **fields):
    situations = [Situation(state={"soc": 0.1}, conditions={"draw": draw}, **fields) for draw in draws]
    return Batch.of(STORE.manifest, situations, slots)


def thrifty(batch):
    return tracking(batch, np.zeros((len(batch), batch.slots)), catching_up=0)


def test_it_backs_out_of_a_dead_end_far_enough_to_fill_the_store_in_time():
    bath = [0] * 9 + [0.9, 0]
    batch = stores(bath, [0])
    assert generate(STORE, batch, thrifty(batch), backs_out=False).sound_slots.tolist() == [9, 12]
    made = generate(STORE, batch, thrifty(batch))
    assert made.sound_slots.tolist() == [12, 12]
    assert (0.1 + np.cumsum(made.power_kw[0] / 8 - [*bath, 0])).min() >= 0
    assert not made.power_kw[1].any()


def test_a_dead_end_with_no_way_out_is_flagged_and_leaves_the_other_rows_alone():
    batch = stores([0, 0, 1, 1, 0], [0.2])
    made = generate(STORE, batch, thrifty(batch))
    assert (made.sound_slots[0] <= 3, made.usable.tolist()) == (True, [False, True])


def test_the_residents_limits_hold_where_the_classifier_knows_none():
    batch = stores([0.05], limits={"soc": (0, 0.6)})
    made = generate(STORE, batch, tracking(batch, np.full((1, 12), np.inf), catching_up=0))
    assert (made.usable[0], 0.4 < made.states.max() <= 0.6) == (True, True)


def test_only_the_part_of_the_first_slot_that_is_left_moves_the_state():
    batch = stores([0], first_share=0.2, slots=2)
    made = generate(STORE, batch, tracking(batch, np.full((1, 2), 2.0)))
    assert made.states[0, :, 0] == pytest.approx([0.1, 0.15, 0.4])


def test_the_choice_is_uniform_among_the_accepted_actions():
    accepted, rows = np.tile([False, True, False, False, True, True, False], (30_000, 1)), np.arange(30_000)
    actions = uniformly(np.random.default_rng(1))(Choice(rows, 0 * rows, accepted, 0.0 * rows))
    assert np.bincount(actions, minlength=7) / len(rows) == pytest.approx(accepted[0] / 3, abs=0.01)


def test_a_row_gets_the_same_profile_alone_as_in_a_batch_larger_than_one_run():
    draws = np.random.default_rng(2).uniform(0, 0.3, (700, 12)).tolist()
    batch, last = stores(*draws), stores(draws[-1])
    assert generate(STORE, batch, thrifty(batch)).actions[-1].tolist() == (
        generate(STORE, last, thrifty(last)).actions[0].tolist()
    )


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"state": {"soc": 1.2}, "conditions": {"draw": [0]}}, "soc is 1.2, outside the 0 to 1"),
        ({"state": {"soc": 1}, "conditions": {"draw": [0, -0.5]}}, "draw is -0.5"),
        ({"state": {"soc": 1}}, "needs draw"),
    ],
)
def test_a_situation_outside_the_trained_range_is_named(fields, words):
    assert words in misfit(STORE.manifest, Situation(**fields))


def fleet(kinds, planned_kw):
    """Each home's plan is the one before it, a slot later."""
    homes, members, ones = [], [], np.ones(len(planned_kw))
    for at, (name, fields) in enumerate(kinds):
        model, own_kw = starter_model(name), np.pad(planned_kw, (at, 0))[: len(ones)] * 1.0
        members.append(Member(at, name, model, LearnedDevice(**fields, model=model.id, planned_kw=own_kw.tolist())))
        homes.append(HomeFlex(own_kw, -9 * ones, 9 * ones, 0.3 * ones, 0.3 * ones, []))
    return homes, grouped(members, 96)


def test_a_batterys_room_and_losses_are_found_from_its_models_alone():
    [found] = envelopes(fleet([("battery", BATTERY)], [0] * 96)[1][0])
    assert (found.charge_efficiency, found.loss_per_hour) == (pytest.approx(0.9, abs=0.01), 0)
    assert [found.above_kwh[-1], found.below_kwh[-1]] == pytest.approx([4, 4], abs=0.1)


def test_on_off_units_alone_follow_a_target_within_their_run_times_and_stores():
    homes, groups = fleet([("chp", CHP)] * 12, ([-1.5] * 5 + [0] * 7) * 4)
    errors_kw = []
    # Flat prices make many splits equally cheap, so a single target would test which one the solver happens on.
    for lead in np.arange(4):
        target_kw = -7.7 + 4 * np.sin((np.arange(48) + lead) / 5)
        found = split(homes, groups, Ask(target_kw, target_kw, np.zeros(48)), np.random.default_rng(1))
        on = np.array([profiles["chp"] for profiles in found.profiles_kw])[:, :24] / -1.5
        errors_kw.append(np.abs(-1.5 * on.sum(axis=0) - target_kw[:24])[:8].mean())
    assert np.mean(errors_kw) < 1
    for unit in on:
        assert np.abs(np.cumsum(0.07 * unit - 0.03)).max() <= 0.4
        assert (
            min(map(len, "".join(str(int(each)) for each in unit).rstrip("1").replace("0", " ").split()), default=4)
            >= 4
        )


def test_a_battery_makes_up_for_the_steps_of_on_off_units():
    homes, groups = fleet([("chp", CHP)] * 3 + [("battery", BATTERY)], [0] * 48)
    target_kw = -2 + np.sin(np.arange(48) / 5)
    found = split(homes, groups, Ask(target_kw, target_kw, np.zeros(48)), np.random.default_rng(1))
    total_kw = sum(kw for profiles in found.profiles_kw for kw in profiles.values())
    assert total_kw[:24] == pytest.approx(target_kw[:24], abs=0.05)
    assert found.grid_kw.sum(axis=0) == pytest.approx(total_kw)
