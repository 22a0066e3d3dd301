"""What was done after a backup still stands after its restore, or the doubt is settled on the safe side."""

import shutil
import tarfile
from contextlib import closing
from datetime import timedelta
from unittest import mock

import pytest

from aggregator.store import Store
from aggregator.store.accounts import Person
from aggregator.store.deferred_writes import ORDERS_FOLDER, Order
from aggregator.store.schema import LEARNED, MIGRATIONS
from aggregator.upkeep import carry_over, restore
from aggregator.web.accounts.service import Caller
from hearth_runtime.errors import InputError
from hearth_runtime.sqlite.database import IN_MEMORY, open_database
from protocol.messages import Reading
from tests.formats.__main__ import SAMPLES
from tests.support.messages import MINUTE, NOW
from tests.support.stocked import stock

DAY = timedelta(days=1)
on_sqlite = pytest.mark.skipif("config.getoption('--store') != 'sqlite'", reason="of a SQLite file")


def limit(fleet, limit_kw, key=None):
    headers = {"Idempotency-Key": key} if key else {}
    return fleet.api.post("/dispatch/requests", json={"limit_kw": limit_kw}, headers=headers).json()["id"]


def is_held(fleet):
    return fleet.store.requests.hold() is not None


def open_ids(fleet):
    return [each["id"] for each in fleet.api.get("/events").json() if each["phase"] in ("running", "planned")]


def contents(fleet, tables):
    return {table: set(fleet.rows(f"SELECT * FROM {table}")) for table in tables}


def order(fleet, verb, subject=""):
    (fleet.data_dir / ORDERS_FOLDER / Order.given(fleet.now, verb, subject).file_name).touch()


def files_with(name, folder):
    return [path.name for path in folder.rglob("*") if path.is_file() and name.encode() in path.read_bytes()]


def give_access(fleet):
    for name in "desk", "night":
        fleet.store.accounts.save_person(Person(name, "operator", "old hash"))
    fleet.store.members.invite("hash", "maple", 2**31)
    return [
        ("token", fleet.accounts.new_token("chart", "viewer")),
        ("session", fleet.accounts.sessions.open(Caller("night", "operator"))),
        ("link", fleet.accounts.new_link("guest", "operator")[0]),
    ]


def working(fleet, secrets):
    return [kind for kind, secret in secrets if fleet.accounts.caller(kind, secret)]


def test_every_table_has_a_rule():
    assert {*carry_over.CARRIED, *LEARNED} == set(open_database(IN_MEMORY, MIGRATIONS).table_names())


def test_all_that_was_recorded_since_is_there_after_one_restore_and_after_a_second(fleet):
    stock(fleet.store, ["juniper"], NOW - 2 * DAY)
    older = fleet.backup()
    stock(fleet.store, ["juniper", "larch"], NOW - DAY)
    newer = fleet.backup()
    stock(fleet.store, ["juniper", "larch"], NOW)
    tables = carry_over.CARRIED - {"homes", "audit", "recoveries"}
    before, log = contents(fleet, tables), set(fleet.rows("SELECT * FROM audit"))
    for backup in older, newer, older:
        assert fleet.restore(backup) == ""
        assert contents(fleet, tables) == before
        assert log < (log := set(fleet.rows("SELECT * FROM audit")))


def test_access_that_was_taken_away_stays_away(fleet):
    secrets, kept = give_access(fleet), fleet.accounts.new_token("kept", "viewer")
    backup = fleet.backup()
    for route in "/tokens/chart", "/people/night", "/people/guest":
        assert fleet.api.delete(route).status_code == 204
    fleet.store.accounts.save_person(lowered := Person("desk", "viewer", "new hash"))
    fleet.service.enrolment.revoke("maple", NOW)
    (fleet.data_dir / "api-token").write_text(token := "another token of some length")
    fleet.restore(backup)
    assert (working(fleet, secrets), working(fleet, [("token", kept)]), fleet.token) == ([], ["token"], token)
    assert (fleet.store.accounts.people(), fleet.store.members.invitation("hash")) == ({"desk": lowered}, None)
    assert (fleet.service.screening.revoked, is_held(fleet)) == ({"maple"}, False)


def test_a_release_and_each_cancellation_stand_and_a_key_still_names_its_request(fleet):
    stock(fleet.store, ["juniper"], NOW + DAY)
    fleet.restore(backup := fleet.backup())
    assert open_ids(fleet) == [3, 2, 1]
    for event in 1, 2, 3:
        fleet.api.delete(f"/events/{event}")
    made = limit(fleet, 7, "key")
    fleet.restore(backup)
    assert (open_ids(fleet), limit(fleet, 7, "key"), limit(fleet, 8)) == ([made], made, made + 1)
    assert fleet.store.openadr.requests(0)[0].cancelled
    fleet.api.post("/release")
    fleet.restore(backup)
    assert (open_ids(fleet), is_held(fleet)) == ([], True)


@pytest.mark.parametrize("found", ["nothing", "an earlier state", "a store that was begun anew"])
def test_with_no_later_store_it_starts_released_and_lets_nobody_in(fleet, new_fleet, found):
    target = new_fleet()
    stock(fleet.store, ["juniper"], NOW + DAY)
    secrets, backup, unknown = give_access(fleet), fleet.backup(), limit(fleet, 5)
    if found == "an earlier state":
        target = fleet
        for table in "audit", "requests":
            fleet.store.sql.execute(f"DELETE FROM {table}")
    elif found != "nothing":
        target.now += DAY
        target.start()
        for limit_kw in range(1, 13):
            limit(target, limit_kw)
    token, checks = fleet.token, target.restore(backup)
    assert (working(target, secrets), target.store.members.invitation("hash")) == ([], None)
    assert {person.password for person in target.store.accounts.people().values()} == {""}
    assert (open_ids(target), is_held(target), target.token == token) == ([], True, False)
    for words in "released", "no longer work: chart", "desk (operator)", "api-token", "revocations", "erasures":
        assert words in checks
    assert all(f"store: {line}" in target.api.get("/status").json()["warnings"] for line in checks.splitlines())
    target.api.post("/resume")
    assert limit(target, 5) > unknown


@on_sqlite
def test_a_directory_that_has_lost_its_store_gets_a_new_token_and_keeps_its_orders(fleet):
    backup, token = fleet.backup(), fleet.token
    fleet.stop()
    order(fleet, "revoke", "larch")
    for path in fleet.data_dir.glob("aggregator.db*"):
        path.unlink()
    assert "a new api-token" in fleet.restore(backup)
    assert (fleet.token != token, fleet.store.members.standings()["larch"].revoked is not None) == (True, True)


def test_homes_of_one_name_share_no_id_and_an_entry_that_is_booked_again_keeps_its_own(fleet):
    def earn():
        with fleet.store.transaction():
            fleet.store.books.append("maple", entry)
        return [each.id for _, each in fleet.store.books.entries(None, (0, 2**40))]

    stock(fleet.store, ["larch"], NOW - DAY)
    entry = fleet.store.books.newest("larch", 1)[0]
    for minutes in 1, 2:
        before = earn()
        fleet.service.erase("maple", NOW + minutes * MINUTE)
    backup, ids = fleet.backup(), earn()
    assert (ids[:3], len(set(ids))) == (before, 4)
    fleet.damage("ledger")
    fleet.restore(backup)
    assert earn() == ids


def test_a_table_that_cannot_be_read_costs_only_its_own_subject(fleet):
    secrets, running = give_access(fleet), limit(fleet, 5)
    backup = fleet.backup()
    fleet.service.enrolment.revoke("larch", NOW)
    fleet.damage("passes", "standings", "holds")
    checks = fleet.restore(backup)
    assert (working(fleet, secrets), "no longer work: chart" in checks, "released" in checks) == ([], True, False)
    assert (fleet.service.screening.revoked, open_ids(fleet), is_held(fleet)) == ({"larch"}, [running], False)
    assert fleet.store.accounts.people()["desk"].password == "old hash"
    assert fleet.store.members.invitation("hash")

    unknown = limit(fleet, 6)
    fleet.damage("requests", "people")
    assert "released" in fleet.restore(backup)
    assert (open_ids(fleet), is_held(fleet), fleet.store.accounts.people()["desk"].password) == ([], True, "")
    fleet.api.post("/resume")
    assert limit(fleet, 7) > unknown


def test_the_old_directorys_orders_are_carried_out_and_the_backups_undo_nothing(fleet, new_fleet):
    fleet.accounts.new_token("chart", "viewer")
    for verb, subject in ("release", ""), ("remove-token", "chart"), ("revoke", "larch"):
        order(fleet, verb, subject)
    backup = fleet.backup()
    fleet.stop()
    fleet.start().api.post("/resume")
    again, kept, ended = fleet.accounts.new_token("chart", "viewer"), limit(fleet, 5), limit(fleet, 6)
    order(fleet, "cancel", ended)
    fleet.restore(backup)
    assert (open_ids(fleet), is_held(fleet), working(fleet, [("token", again)])) == ([kept], False, ["token"])
    (other := new_fleet()).restore(backup)
    assert other.service.screening.revoked == {"larch"}


def test_a_restore_that_is_interrupted_at_any_file_is_not_served_and_can_be_run_again(fleet):
    secrets, backup = give_access(fleet), fleet.backup()
    fleet.api.delete("/tokens/chart")
    last = "aggregator.upkeep.restore.mark" if fleet.url else "hearth_runtime.sqlite.rescue.rename_file"
    for step in "aggregator.upkeep.restore._set_aside", "aggregator.upkeep.restore.rename_file", last:
        with mock.patch(step, side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
            fleet.restore(backup)
        with pytest.raises(InputError, match="restore was interrupted"):
            fleet.start()
    assert (fleet.restore(backup), working(fleet, secrets)) == ("", ["session", "link"])


def test_an_interrupted_restore_into_an_empty_directory_can_be_run_again(fleet, new_fleet):
    secrets, backup, target = give_access(fleet), fleet.backup(), new_fleet()
    last = "mark" if fleet.url else "swap"
    with mock.patch.object(restore, last, side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
        target.restore(backup)
    assert "desk (operator)" in target.restore(backup)
    assert (working(target, secrets), is_held(target)) == ([], True)


def test_a_backup_of_an_older_schema_gets_what_todays_store_has_recorded(new_fleet, tmp_path):
    with (
        tarfile.open(SAMPLES / "aggregator-11-backup-1-first.tar.gz") as old,
        tarfile.open(tmp_path / "b", "w:gz") as new,
    ):
        for member in map(old.getmember, ("backup.json", "aggregator.db")):
            new.addfile(member, old.extractfile(member))
    (fleet := new_fleet()).restore(backup := (tmp_path / "b").read_bytes())
    fleet.api.post("/resume")
    fleet.now += DAY
    fleet.service.erase("larch", fleet.now)
    made, ledger = limit(fleet, 4), fleet.store.books.entries(None, (0, 2**40))
    fleet.restore(backup)
    assert ([home.name for home in fleet.service.fleet], made in dict(fleet.rows("SELECT id, 1 FROM requests"))) == (
        ["juniper", "maple"],
        True,
    )
    assert fleet.store.books.entries(None, (0, 2**40)) == ledger


@pytest.mark.parametrize("unread", [(), ("erasures",), ("audit", "ledger", "homes")])
def test_an_erased_home_comes_back_neither_by_a_restore_nor_by_a_refill(fleet, unread):
    stock(fleet.store, ["juniper", "larch"], NOW - DAY)
    backup, ids = fleet.backup(), fleet.rows("SELECT id, amount FROM ledger ORDER BY number")
    fleet.service.erase("juniper", NOW)
    if unread:
        fleet.damage(*unread)
    fleet.restore(backup)
    assert ([home.name for home in fleet.service.fleet], list(fleet.store.home_data.files("juniper"))) == (
        ["larch"],
        [],
    )
    assert fleet.rows("SELECT id, amount FROM ledger ORDER BY number") == ids
    assert files_with("juniper", fleet.data_dir) == []
    readings = [Reading(start=NOW + at * MINUTE, end=NOW + (at + 1) * MINUTE, grid_kw=1) for at in range(-5, 1)]
    assert [fleet.store.readings.add(home, readings) for home in ("juniper", "larch")] == [1, 6]


def test_an_erasure_reaches_every_copy_of_the_store_also_one_that_cannot_be_edited(fleet, tmp_path):
    stock(fleet.store, ["juniper", "larch"], NOW - DAY)
    fleet.restore(fleet.backup())
    with closing(Store(path := tmp_path / "copy.db", durable=False)) as store:
        stock(store, ["juniper", "larch"], NOW - DAY)
        for suffix in "", "-wal":
            shutil.copy(f"{path}{suffix}", fleet.data_dir / f"aggregator.db.damaged-1{suffix}")
        shutil.copy(f"{path}-wal", fleet.data_dir / "aggregator.db.damaged-2-wal")
    (fleet.data_dir / "aggregator.db.damaged-3").write_bytes(b"no header" + path.read_bytes())
    if fleet.url:
        shutil.copy(path, fleet.data_dir / "aggregator.db")
    assert len(files_with("juniper", fleet.data_dir)) >= 5

    with mock.patch("aggregator.store.set_aside.salvage", side_effect=OSError(28, "No space left on device")):
        assert "revoked but not erased" in fleet.api.delete("/homes/juniper").text
    assert fleet.api.delete("/homes/juniper").status_code == 200
    assert files_with("juniper", fleet.data_dir) == []
    for copy in fleet.data_dir / "aggregator.db.damaged-1", *fleet.data_dir.glob("replaced-*/aggregator.db"):
        with closing(Store(copy)) as store:
            assert (str(store.books.balance("larch")), store.readings.last("larch") is None) == ("0.25", False)


@on_sqlite
@pytest.mark.parametrize("lost", [("holds",), ("holds", "audit")])
def test_the_rescue_of_a_damaged_store_keeps_the_hold(fleet, lost):
    fleet.api.post("/release")
    fleet.damage(*lost)
    assert is_held(fleet.start())


@on_sqlite
@pytest.mark.parametrize("lost", ["requests", "events", "incentive_events"])
def test_after_a_rescue_every_request_can_be_listed_and_none_runs_again_or_shares_an_id(fleet, lost):
    stock(fleet.store, ["juniper"], NOW + DAY)
    fleet.store.sql.execute(
        """UPDATE requests SET body = json_extract(coalesce((SELECT body FROM events WHERE request = id),
               (SELECT body FROM incentive_events WHERE request = id)), '$.request') WHERE id > 1"""
    )
    fleet.stop()
    fleet.start().api.delete("/events/1")
    fleet.service.enrolment.revoke("juniper", NOW)
    fleet.damage(lost, "standings")
    expected = {"requests": [], "events": [3], "incentive_events": [2]}[lost]
    assert (open_ids(fleet.start()), fleet.service.screening.revoked) == (expected, {"juniper"})
    fleet.api.post("/resume")
    assert limit(fleet, 5) > 3


@on_sqlite
def test_a_restore_after_a_rescue_does_not_bring_back_what_the_rescue_lost_the_removal_of(fleet):
    running, backup = limit(fleet, 5), fleet.backup()
    fleet.api.delete(f"/events/{running}")
    fleet.damage("requests")
    fleet.start()
    assert "released" in fleet.restore(backup)
    assert open_ids(fleet) == []
