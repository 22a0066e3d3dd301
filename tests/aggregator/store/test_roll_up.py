import random
from contextlib import closing
from datetime import timedelta

import pytest

from aggregator.fleet.homes import Fleet
from aggregator.settings import AggregatorSettings
from aggregator.settlement.retention import Retention, Sweeper
from aggregator.settlement.rules import Rules
from aggregator.span import Span
from aggregator.store.books import Claim
from aggregator.store.readings import Batch
from tests.support.messages import NOW
from tests.support.postgres import STORES

EPOCH, DAY = int(NOW.timestamp()), 86400
OLD = EPOCH - 30 * DAY


@pytest.fixture
def store(tmp_path):
    with closing(STORES.open(tmp_path / "a.db")) as opened:
        add(opened, minutes(EPOCH - 900, 15))
        yield opened


def minutes(start, count):
    return [(at, at + 60, 1.0, 0.5) for at in range(start, start + 60 * count, 60)]


def add(store, rows):
    with store.transaction():
        return store.readings.add_batches([Batch("a", rows, "{}")], NOW)[0]


def count(store):
    return store.sql.execute("SELECT count(*) FROM readings").fetchone()[0]


def sweep(store, steps=9, now=NOW, **retention):
    """Returns how many readings each step took away."""
    sweeper = Sweeper(Retention(roll_up_days=20, **retention), Fleet(store, now), store, Rules(look_back_days=10))
    taken = []
    for _ in range(steps):
        before = count(store)
        sweeper.step(now)
        taken.append(before - count(store))
    return taken


def test_each_unbroken_run_within_a_quarter_hour_becomes_one_reading(store):
    add(store, [*minutes(OLD, 5), *minutes(OLD + 360, 12), (OLD + 1080, OLD + 1100, 4.0, None)])
    sweep(store)
    assert store.sql.execute("SELECT * FROM readings WHERE start < ? ORDER BY start", [OLD + DAY]).fetchall() == [
        ("a", OLD, OLD + 300, 1, 0.5),
        ("a", OLD + 360, OLD + 900, 1, 0.5),
        ("a", OLD + 900, OLD + 1080, 1, 0.5),
        ("a", OLD + 1080, OLD + 1100, 4, None),
    ]
    assert (count(store), add(store, minutes(OLD, 15))) == (4 + 15, 1)


def test_every_quarter_hour_keeps_its_energy_and_no_step_takes_more_than_a_few_days(store):
    rng, slots = random.Random(0), range(OLD, OLD + 8 * DAY, 900)
    add(store, [(*row[:2], rng.uniform(-5, 9), rng.random()) for row in minutes(OLD, 8 * 1440) if rng.random() > 0.02])

    def figures():
        grid_kw = [store.books.grid_kw("a", 0.9, Span(start, start + 900)) for start in slots]
        return [*grid_kw, *store.readings.slot_loads_kw("a", OLD // 900, len(slots))]

    before, taken = figures(), sweep(store)
    assert figures() == pytest.approx(before, abs=1e-12, nan_ok=True)
    assert (max(taken) < 3 * 1440, count(store) < 1.4 * len(slots), sum(sweep(store))) == (True, True, 0)
    assert (max(sweep(store, readings_days=14)) > 0, count(store)) == (True, 15)


def test_a_shed_is_settled_on_its_minutes_and_is_final_once_they_are_rolled_up(store):
    add(store, minutes(OLD, 30))
    shed = Claim("load_control", "1", "a", OLD + 5 * DAY + 420, OLD + 5 * DAY + 1500, OLD + 6 * DAY)
    unmetered, bill = shed._replace(event="2"), Claim("pricing", "2025-10-26", "a", OLD, OLD + DAY, OLD + DAY)
    with store.transaction():
        store.books.open([shed, unmetered, bill])
        store.books.close(unmetered, None)
        store.books.close(bill, 1.0)
    assert sum(sweep(store)) == 0
    with store.transaction():
        store.books.close(shed, 1.0)
    assert sum(sweep(store)) == 28
    add(store, minutes(OLD + 3600, 1))
    assert store.books.stale(EPOCH, 9) == [bill, unmetered]


def test_a_clock_that_jumps_rolls_up_nothing(store):
    assert sum(sweep(store, now=NOW + timedelta(days=365))) == 0


def test_the_days_of_a_baseline_cannot_be_rolled_up():
    with pytest.raises(ValueError, match="roll_up_days must be 55 or more"):
        AggregatorSettings(retention=Retention(roll_up_days=54))
