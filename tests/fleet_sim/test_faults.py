import json
from contextlib import closing
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from aggregator.store import Store
from edge_agent.programs.dispatch.program import HomeDispatch
from fleet_sim.faults.clock import FastClock
from fleet_sim.faults.copies import Copies, placed_rows
from fleet_sim.faults.fleet_limit import HomeTrace, quarter, slots_within
from fleet_sim.faults.ledger import Booking, LedgerHistory, booked_twice, bookings
from fleet_sim.faults.programmes import PROGRAMMES
from fleet_sim.faults.series import KINDS
from fleet_sim.faults.signal_watch import SignalWatch
from fleet_sim.faults.verdict import FAILURES, counted_twice, expiry_figures, lacking_evidence, tracebacks, unmatched
from hearth_runtime.slots import from_epoch
from tests.support.system import program, run_script


@pytest.mark.long
def test_one_fault_of_each_kind_costs_no_reading_and_no_comfort(tmp_path):
    program("mosquitto")
    done = run_script("hearth-sim", "faults", "--faults", len(KINDS), "--homes", 4, "--json", cwd=tmp_path, seconds=600)
    figures = json.loads(done.stdout)
    assert (done.returncode, [figures[key] for key in FAILURES]) == (0, [0] * len(FAILURES)), (figures, done.stderr)
    assert figures["faults"] == dict.fromkeys(KINDS, 1)
    assert min(figures[key] for key in ("readings", "commands_under_signals", "messages_meddled_with")) > 10


def test_the_verdict_sees_a_reading_that_is_missing_altered_invented_or_overlapping():
    measured = {(0, 60, 1.00001), (60, 120, 2.0), (90, 150, 2.0)}
    assert unmatched(measured, {(0, 60, 1.0), (60, 120, 2.5)}) == {(60, 120, 2.0), (90, 150, 2.0)}
    assert counted_twice([(0, 60, 1.0), (60, 120, 2.0)], measured) == 0
    assert counted_twice([(60, 120, 2.0), (90, 150, 2.0), (300, 360, 1.0)], measured) == 2


def test_a_traceback_in_any_log_fails_the_run(tmp_path):
    (tmp_path / "a.log").write_text("INFO all is well\n")
    told = 'ERROR a step failed\nTraceback (most recent call last):\n  File "x.py", line 1\nKeyError: 1'
    (tmp_path / "b.log").write_text(f"INFO before\n{told}\nINFO after\n")
    assert tracebacks(tmp_path) == [f"b.log: {told}"]
    assert "tracebacks" in FAILURES


def home(kw, bound_kw=None, faulty=()):
    return HomeTrace(dict.fromkeys(range(15), kw), {} if bound_kw is None else {0: bound_kw}, set(faulty))


def late(before_kw, after_kw, bound_kw):
    """Its first schedule of the quarter-hour comes after 9 minutes."""
    return HomeTrace(dict(enumerate([before_kw] * 9 + [after_kw] * 6)), {0: bound_kw}, set(), set(range(9)))


@pytest.mark.parametrize(
    ("homes", "server_faulty", "found"),
    [
        ([home(1, 3), home(1, 3)], (), "idle"),
        ([home(3.1, 3), home(3.2, 3)], (), "kept"),
        ([home(4), home(4)], (), "over"),
        ([home(5, 3, range(15)), home(3, 3)], (), "excused"),
        ([home(5, None, range(15)), home(3, 3)], (), "excused"),
        ([home(4), home(4)], range(15), "excused"),
        pytest.param([home(4, 4, range(15)), home(3, 3)], (), "excused", id="a new schedule did not reach it"),
        pytest.param([home(5, 3, range(5)), home(3, 3)], (), "over", id="only the fault's minutes count"),
        pytest.param([home(4, 3), home(4, 3)], range(5), "over", id="only the server's fault's minutes count"),
        pytest.param([home(4), home(4)], range(10), "over", id="there was time to send schedules"),
        pytest.param([home(5, 3), home(3, 3, range(15))], (), "over", id="another home's fault"),
        pytest.param([home(4, 4), home(4, 4)], range(15), "over", id="the shares are too large"),
        pytest.param([late(20, 0, 12), late(4, -1, 2)], range(9), "excused", id="the outage spent the quarter-hour"),
        pytest.param([late(20, 0, 12), late(4, -1, 2)], (), "over", id="no fault kept the schedules away"),
        pytest.param([late(5, 5, 5), late(5, 5, 5)], range(9), "over", id="the excess went on after the outage"),
        pytest.param([late(3, 8, 5), late(3, 8, 5)], range(15), "over", id="the late shares are too large"),
    ],
)
def test_an_excess_is_excused_only_as_far_as_homes_out_of_reach_drew_beyond_their_shares(homes, server_faulty, found):
    judged = quarter(0, homes, server_faulty)
    assert judged.limit_kw == 6
    assert found == (
        "over" if judged.is_over else "excused" if judged.is_excused else "kept" if judged.is_bound else "idle"
    )


def test_only_whole_quarter_hours_under_a_limit_are_checked():
    assert slots_within({10: 2700, 3600: 4600, 5000: 6000}) == [1, 2, 4]


def test_a_run_fails_if_a_check_had_nothing_to_look_at():
    idle, kept, excused = (quarter(0, [each], ()) for each in (home(1), home(3), home(9, 2, range(15))))
    acted = dict.fromkeys(PROGRAMMES, 1)
    assert lacking_evidence([idle, kept, excused], 9, acted, PROGRAMMES) == []
    assert lacking_evidence([idle, idle, excused], 10, acted | {"pricing": 0}, ["load_control"]) == [
        "no command was given under pricing",
        "the fleet's limit stood for only 3 of 10 quarter-hours",
        "the fleet's limit bound in no quarter-hour that was not excused",
        "nothing was booked under dispatch",
        "nothing was booked under incentives",
    ]


def test_a_correction_is_no_second_booking():
    settled = Booking("a", "incentives", "1", 0, "settled", "2", "2")
    corrected = settled._replace(kind="corrected", payment="3", amount="1")
    assert booked_twice([settled, corrected, settled._replace(home="b"), settled._replace(event="2")]) == 0
    assert booked_twice([settled, settled._replace(booked=9)]) == 1
    assert booked_twice([settled, corrected, corrected]) == 1


def test_a_ledger_entry_is_excused_only_if_its_page_was_damaged(tmp_path, monkeypatch):
    with closing(Store(path := tmp_path / "a.db")) as store, store.transaction():
        rows = [(f"home-{number}", "pricing", "1", 0, "settled", "2", "2") for number in range(300)]
        store.sql.executemany(f"INSERT INTO ledger ({', '.join(Booking._fields)}) VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
    ledger, pages = bookings(path), [pages for _, pages in placed_rows(path, "ledger")]
    monkeypatch.setattr("fleet_sim.faults.copies.damage_database", lambda *_: pages[-1] - pages[0])
    Copies().damage_aggregator(path, None, history := LedgerHistory())
    left = ledger[: pages.index(pages[-1])]
    assert (history.destroyed, history.lost(left)) == (set(ledger) - set(left), set())
    assert history.lost(left[1:]) == {ledger[0]}
    history.note(ledger)
    assert history.lost(ledger[:-1]) == {ledger[-1]}, "a backup had brought it back"
    assert "lost_ledger_entries" in FAILURES


def test_a_second_booking_counts_though_damage_has_taken_it_since():
    settled, history = Booking("a", "dispatch", "1", 0, "settled", "2", "2"), LedgerHistory()
    history.note(twice := {settled, settled._replace(booked=9)}, twice)
    history.note([])
    assert history.most_booked_twice == 1


def test_a_reading_is_excused_only_if_every_copy_was_hit():
    copies = Copies()
    copies.note_aggregator({"both", "aggregator", "queued again"}, {"gateway", "confirmed"})
    copies.note_gateway(
        hit={"both", "gateway", "unsent", "history", "confirmed", "queued again", "never stored"},
        sound={"aggregator", "outbox"},
        hit_in_outbox={"unsent", "outbox", "confirmed"},
        sound_in_outbox={"history", "queued again"},
    )
    assert copies.destroyed == {"both", "unsent"}


@pytest.mark.parametrize(
    ("error_s", "travel_s", "late_s", "is_past"),
    [(0, 0, 0.5, False), (0, 20, 2, True), (-200, 20, 19, False), (-200, 20, 25, True), (-200, 0, 5, True)],
)
def test_a_command_may_outlast_its_signal_only_by_what_the_gateway_could_not_know(error_s, travel_s, late_s, is_past):
    watch = SignalWatch(clock := FastClock(1000))
    clock.error.value = error_s
    now = watch.step_time()
    watch.timing(lambda _: None)(SimpleNamespace(home="a", signed_at=1000 - travel_s))
    watch.note_read()
    gateway = SimpleNamespace(programs=[Mock(HomeDispatch, schedule=SimpleNamespace(expires=from_epoch(1100)))])
    overruns = list(watch.overruns(gateway, "battery", 1100 + late_s, now))
    assert expiry_figures(overruns)["commands_past_expiry"] == is_past
