"""Clearing, HDDE's groups and tree, and how effort is shared."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.programs.bidding.clearing import clear
from aggregator.programs.load_control import stack_method
from aggregator.programs.load_control.hdde.groups import fuzzy_c_means
from aggregator.programs.load_control.hdde.tree import FitnessTree
from aggregator.programs.load_control.live.members import Member, physics_of
from fleet_sim.studies.load_control import paper
from protocol.messages.load_control import UnitModel, UnitReport
from tests.support.fleets import START, fleet

STEPS = st.lists(st.tuples(st.integers(-2, 6), st.integers(0, 50)), max_size=8)


@given(st.integers(0, 300), STEPS)
def test_clearing_takes_the_cheapest_steps_and_reports_the_rest(need_kw, steps):
    prices, sizes_kw = np.array(steps, float).reshape(-1, 2).T
    cleared = clear(np.array([need_kw], float), prices, sizes_kw[:, None])
    left_kw, cost, dearest = need_kw, 0, 0
    for price, kw in sorted(steps):
        taken_kw = min(kw, left_kw)
        left_kw, cost, dearest = left_kw - taken_kw, cost + price * taken_kw, price if taken_kw else dearest
    assert cleared.shortfall_kw[0] == pytest.approx(left_kw)
    assert prices @ cleared.accepted_kw[:, 0] == pytest.approx(cost, abs=1e-6)
    assert cleared.price[0] == dearest


def test_equal_prices_share_in_proportion():
    cleared = clear(np.array([20.0]), np.array([0.1, 0.1]), np.array([[10.0], [30.0]]))
    assert cleared.accepted_kw.ravel() == pytest.approx([5, 15])


def test_fuzzy_c_means_finds_two_clouds():
    rng = np.random.default_rng(0)
    labels = fuzzy_c_means(rng.normal(size=(60, 3)) + np.repeat([[0], [9]], 30, axis=0), 2, rng).argmax(axis=1)
    assert set(labels[:30]) == {labels[0]}
    assert set(labels[30:]) == {1 - labels[0]}


def test_the_fitness_tree_keeps_each_solution_once_and_its_root_knows_the_best():
    rng = np.random.default_rng(0)
    tree, solutions = FitnessTree(rng), rng.random((200, 6)) < 0.5
    paths = [tree.add(solution, float(solution @ 2 ** np.arange(6))) for solution in solutions]
    assert len(tree) == len(np.unique(solutions, axis=0))
    assert tree.best_near(paths[-1][:1], 6) @ 2 ** np.arange(6) == min(solutions @ 2 ** np.arange(6))


def test_a_home_that_is_spared_stays_nearer_its_setpoint():
    event = paper.afternoon(200, np.random.default_rng(0))
    event, is_spared = event.asking(60 * event.shed_kw), np.arange(200) < 100

    def warming_k(event):
        return (stack_method.schedule(event).schedule.air_c()[:120] - event.physics.units.setpoint_c)[
            :, is_spared
        ].mean()

    assert warming_k(replace(event, spared_k=np.where(is_spared, 0.5, -0.5))) < warming_k(event) - 0.3


@pytest.mark.parametrize(
    ("model_slot", "expected_c"),
    [(9, [31, 31, 31]), (1, [31, 31, 32]), (0, [31, 32, 33]), (-2, [33, 34, 34]), (-9, [34, 34, 34])],
)
def test_a_homes_weather_holds_before_and_after_its_forecast(model_slot, expected_c):
    [home] = fleet(1)
    series = {key: [home[key]] for key in ("cop", "gains_kw", "min_c", "max_c")} | {"outdoor_c": [31, 32, 33, 34]}
    model = UnitModel.model_validate(home | series | {"through_thermostat": False})
    report = UnitReport.model_validate(
        home | dict.fromkeys(("unexplained_kw", "held_minutes", "delay_minutes", "power_kw"), 0) | {"on": True}
    )
    physics = physics_of([Member(("a", "ac"), model, model_slot, report, START, True, None)], range(5, 40))
    assert physics.conditions.outdoor_c[:, 0].tolist() == expected_c
