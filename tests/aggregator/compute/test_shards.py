"""Cutting work into shards, with no cluster."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from aggregator.compute.workers import IN_PROCESS, AtOnce, shards_of
from aggregator.programs.load_control import shards, stack_method
from aggregator.programs.load_control.stack import Stack
from fleet_sim.studies.load_control import paper
from tests.support import heaters
from tests.support import sharded_work as work

trains = pytest.mark.xdist_group("torch")


class Backwards(AtOnce):
    """As a cluster might: on copies, and in another order."""

    calls = 0

    def map(self, job, *iterables):
        calls = [pickle.loads(pickle.dumps((job, arguments))) for arguments in zip(*iterables, strict=True)]
        self.calls += len(calls)
        return reversed([job(*arguments) for job, arguments in reversed(calls)])


@pytest.mark.parametrize(("count", "sizes"), [(0, [0]), (4, [4]), (9, [4, 4, 1])])
def test_shards_hold_each_row_once(count, sizes):
    parts = [range(count)[rows] for rows in shards_of(count, 4)]
    assert ([len(part) for part in parts], [row for part in parts for row in part]) == (sizes, [*range(count)])


@trains
@pytest.mark.parametrize("kind", [work.profiles, work.price_curves, work.incentive_curves])
@pytest.mark.long
def test_cutting_changes_no_result(kind, request):
    whole = kind(cluster := Backwards())
    assert cluster.calls == 0
    request.getfixturevalue("small_shards")
    work.assert_equal(kind(cluster), whole)
    assert cluster.calls > 1


@trains
@pytest.mark.long
def test_shards_of_training_give_the_same_in_any_order(small_shards):
    work.assert_equal(work.training(Backwards()), work.training(IN_PROCESS))


@trains
@pytest.mark.long
def test_shards_of_training_learn_each_home(small_shards):
    learned, recent = work.per_home_response(cluster := Backwards(), steps=200), heaters.history(9, seed=1)
    assert cluster.calls == 3
    expected_kw = learned.anticipate(recent, 200, 1).expected_kw()
    assert expected_kw == pytest.approx(recent.load_kw[:, 200:201], rel=0.15)


@pytest.fixture(scope="module")
def event():
    return paper.afternoon(900, np.random.default_rng(1))


def test_a_fleet_of_one_shard_is_scheduled_whole(event):
    event = event.asking(300 * event.shed_kw)
    result = stack_method.schedule(event, cluster := Backwards()).schedule
    assert np.array_equal(result.on, Stack(event, stack_method.EVEN).schedule().on)
    assert cluster.calls == 0


def test_shards_of_a_sorted_fleet_shed_nearly_as_much_as_the_whole(event, monkeypatch):
    units, conditions = event.physics.units, event.physics.conditions
    order = np.argsort(units.setpoint_c)
    event = event.against_thermostats(units.only(order), event.state.only(order), conditions.only(order), event.shed_kw)
    whole_kw = stack_method.capacity(event).schedule.event.shed_kw[0]
    monkeypatch.setattr(shards, "SHARD_UNITS", 300)
    assert stack_method.capacity(event).schedule.event.shed_kw[0] > 0.95 * whole_kw


@pytest.mark.parametrize("shed_kw", [10, 300])
def test_a_sharded_fleet_keeps_the_standards_as_a_whole(event, monkeypatch, shed_kw):
    monkeypatch.setattr(shards, "SHARD_UNITS", 100)
    event, units = event.asking(shed_kw * event.shed_kw), event.physics.units
    result = stack_method.schedule(event, cluster := Backwards()).schedule
    power_kw, air_c = result.on @ units.rated_kw, result.air_c()
    assert cluster.calls >= 8
    assert np.abs(event.baseline_kw - power_kw - shed_kw)[:120].mean() <= units.rated_kw.mean() / 2
    assert (power_kw / event.baseline_kw)[120:].max() <= 1.2
    assert (result.on[1:] > result.on[:-1]).sum() / 900 / 4 <= 3
    assert np.abs(air_c[-1] - units.setpoint_c).mean() <= 0.5
    assert ((units.min_c <= air_c) & (air_c <= units.max_c))[:, ~event.left_to_thermostat].all()
    assert result.end.air_c == pytest.approx(air_c[-1])


def test_a_home_stays_spared_or_unsteerable_in_its_shard(event, monkeypatch):
    monkeypatch.setattr(shards, "SHARD_UNITS", 300)
    kinds = np.arange(900) % 9
    event = replace(event.asking(200 * event.shed_kw), spared_k=1.0 * (kinds == 1), is_unsteerable=kinds == 0)
    warming_k = stack_method.schedule(event).schedule.air_c()[60:120].mean(axis=0) - event.physics.units.setpoint_c
    assert abs(warming_k[kinds == 0].mean()) < 0.1
    assert warming_k[kinds == 1].mean() < warming_k[kinds > 1].mean() - 0.3
