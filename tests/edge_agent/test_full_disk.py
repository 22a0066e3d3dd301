"""The resident's switches, the lock and the store, on a disk with no room."""

import errno
import sqlite3
from contextlib import closing
from datetime import timedelta
from unittest import mock
from zoneinfo import ZoneInfo

import pytest

from edge_agent.home.controls import ComfortChoice, Controls
from edge_agent.home.controls_file import ControlsFile
from edge_agent.runtime.page.changes import leave_out_today
from edge_agent.snapshot import IntervalRecord
from edge_agent.store import Store, open_sound_store
from hearth_runtime.errors import StorageError
from hearth_runtime.sqlite.data_dir import claim_data_dir, is_claimed
from tests.support.full_disk import full_disk
from tests.support.messages import NOW
from tests.support.system import call_script

COMFORT = {"pump": ComfortChoice(values={"min_c": 21}, instead_of={"min_c": 19})}


@pytest.fixture
def switches(tmp_path):
    (switches := ControlsFile(tmp_path)).change(lambda _: Controls(control=True, comfort=COMFORT))
    return switches


@pytest.mark.parametrize(
    ("turns", "mode", "opted_out"),
    [
        ([("control", False)], "watching", False),
        ([("paused", True)], "paused", False),
        ([("opted_out", True), ("paused", True)], "paused", True),
        ([("paused", True), ("control", False), ("paused", False)], "watching", False),
        ([("control", False), ("control", True)], "steering", False),
    ],
)
def test_a_switch_outlasts_a_restart_with_the_other_settings(tmp_path, switches, turns, mode, opted_out):
    with full_disk():
        for turn in turns:
            switches.switch(*turn, NOW)
        found = (restarted := ControlsFile(tmp_path)).read()
    assert (found.mode, found.opted_out, found.comfort, switches.fault) == (mode, opted_out, COMFORT, "")
    restarted.save()
    assert [path.name for path in tmp_path.iterdir()] == ["controls.json"]
    assert Controls.model_validate_json((tmp_path / "controls.json").read_bytes()) == found


def test_an_unsaved_change_holds_yields_to_a_later_off_and_is_saved_when_there_is_room(tmp_path, switches):
    with full_disk():
        switches.switch("declined", True, NOW)
        ControlsFile(tmp_path).switch("control", False, NOW)
        switches.save()
    assert "controls.json cannot be written (File too large)" in switches.fault
    switches.save()
    assert (ControlsFile(tmp_path).read(), switches.fault) == (Controls(declined_at=NOW, comfort=COMFORT), "")


def test_leaving_out_today_outlasts_a_restart_and_still_ends_at_midnight(tmp_path, switches):
    with full_disk():
        switches.change(lambda controls: leave_out_today(ZoneInfo("Europe/Berlin"))(controls, NOW))
    found = ControlsFile(tmp_path).read()
    assert [found.at(NOW + timedelta(hours=hours)).opted_out for hours in (20, 21)] == [True, False]
    assert switches.fault == ""


def test_a_copy_of_the_switches_is_neither_read_nor_deleted(tmp_path, switches):
    copy = (tmp_path / "controls.json").rename(tmp_path / "controls.old.json")
    assert not switches.read().steers
    switches.switch("paused", True, NOW)
    assert copy.exists()


def test_with_no_gateway_off_works_and_a_switch_that_cannot_be_kept_fails(tmp_path, switches):
    with full_disk():
        off, decline = (
            call_script("hearth-edge", "control", word, "--data-dir", ".", cwd=tmp_path) for word in ("off", "decline")
        )
    assert (off.returncode, switches.read().mode) == (0, "watching")
    assert (decline.returncode, decline.stdout, "File too large" in decline.stderr) == (1, "", True)


def test_the_data_directory_can_be_claimed(tmp_path):
    with full_disk(), claim_data_dir(tmp_path):
        assert is_claimed(tmp_path)


def test_a_data_directory_that_cannot_be_made_is_no_fault_of_the_settings(tmp_path):
    no_room = mock.patch("os.mkdir", side_effect=OSError(errno.ENOSPC, "No space left on device"))
    with no_room, pytest.raises(StorageError, match="No space left"), claim_data_dir(tmp_path / "new"):
        pass


def test_the_store_opens_and_is_shared_again_once_there_is_room(tmp_path):
    path, records = tmp_path / "gateway.db", [IntervalRecord(60, 120, {"grid": 1})]
    with closing(Store(path)) as store:
        store.keep("key", b"kept")
    with full_disk():
        store = open_sound_store(path, NOW)
        assert store.recall("key") == b"kept"
        with pytest.raises(sqlite3.OperationalError):
            store.add_records(records, to_outbox=False)
    with closing(store):
        store.add_records(records, to_outbox=False)
        with closing(Store(path)) as other:
            assert other.records_since(0) == records


def test_a_store_that_could_not_be_made_is_not_taken_for_a_damaged_one(tmp_path):
    with full_disk(), pytest.raises(StorageError, match="File too large"):
        open_sound_store(tmp_path / "gateway.db", NOW)
    with closing(open_sound_store(tmp_path / "gateway.db", NOW)) as store:
        assert store.losses == []
