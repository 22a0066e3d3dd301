"""What the gateway makes of any programme's hooks."""

from collections import Counter
from contextlib import closing
from unittest import mock

import numpy as np
import pytest

from edge_agent.planning.plan import GridBounds
from edge_agent.programs import registry
from edge_agent.programs.program import HomeProgram
from edge_agent.programs.statement import kept_statement
from edge_agent.store import Store
from hearth_runtime.sqlite.database import IN_MEMORY
from protocol.transport.codec import CHANNELS
from tests.support.homes import RunningHome


def bounding(min_kw, max_kw):
    class Bounding(HomeProgram):
        def bounds(self, cycle, planner, outlook):
            return GridBounds(*(np.append(kw, np.full(95, free)) for kw, free in ((min_kw, -np.inf), (max_kw, np.inf))))

    return Bounding


@pytest.fixture
def home_with(tmp_path, monkeypatch):
    homes = []

    def start(*programs):
        monkeypatch.setattr(registry, "PROGRAMS", programs)
        link = mock.Mock(**{"ready.is_set.return_value": False})
        homes.append(RunningHome(tmp_path, make_link=lambda *_: link, aggregator={"broker": "mqtt://localhost"}))
        return homes[0]

    yield start
    homes[0].stop()


def test_each_message_for_a_home_has_one_taker():
    for_homes = {kind for (way, _), kinds in CHANNELS.items() if way in ("down", "all") for kind in kinds.values()}
    takers = Counter(kind for program in registry.PROGRAMS for kind in program.takes)
    assert set(takers.values()) == {1}
    assert {kind.__name__ for kind in for_homes ^ takers.keys()} == {"Presence", "Receipt", "Bundle", "Statement"}


@pytest.mark.parametrize(
    ("first", "second", "grid_kw"),
    [((-np.inf, 3), (-np.inf, 2), 2), ((-np.inf, 2), (4, np.inf), 2), ((4, np.inf), (-np.inf, 2), 4)],
)
def test_bounds_narrow_each_other_and_the_first_programme_wins_a_conflict(home_with, first, second, grid_kw):
    home = home_with(bounding(*first), bounding(*second))
    assert home.trace_kw("grid", 3) == pytest.approx(grid_kw, abs=0.05)


def test_a_promise_that_is_always_broken_costs_one_plan_every_few_cycles(home_with):
    revisions = []

    class Unkeepable(HomeProgram):
        def note_plan(self, cycle, own, is_revision):
            revisions.append((cycle.snapshot.time.minute % 30, is_revision))

        def is_broken_by(self, cycle, slot_mean_kw):
            return True

    home_with(Unkeepable).run(16)
    assert revisions == [(0, True), (3, True), (6, True), (9, True), (12, True), (15, False)]


def test_a_damaged_value_is_ignored_with_one_warning(caplog):
    with closing(Store(IN_MEMORY)) as store:
        store.keep("statement", b"read twice")
        assert [kept_statement(store), kept_statement(store)] == [None, None]
    assert caplog.text.count("the stored statement cannot be read") == 1
