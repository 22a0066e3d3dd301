"""Export, erasure, retention and the audit log."""

import csv
import io
import sqlite3
import zipfile
from datetime import timedelta

import pytest
from fastapi.testclient import TestClient

from aggregator.store.books import Claim
from aggregator.store.schema import MIGRATIONS, ROWS_OF_A_HOME
from aggregator.web.app import create_app
from hearth_runtime.sqlite.database import IN_MEMORY, open_database
from tests.support.aggregators import RunningAggregator
from tests.support.messages import NOW, charging_offer, reading, state
from tests.support.stocked import stock

DAY = timedelta(days=1)
TABLES = {table.name: table.columns_dict for table in open_database(IN_MEMORY, MIGRATIONS).tables}


@pytest.fixture
def running(broker, connect, tmp_path):
    aggregator = RunningAggregator(broker, connect(broker, "hearthgrid/f/homes/+/down/+"), tmp_path / "a.db")
    yield aggregator
    aggregator.stop()


def api(running, user="ada"):
    app, headers = create_app(running.service, "t", lambda: running.now), {"X-Hearthgrid-User": user}
    return TestClient(app, base_url="http://127.0.0.1/api/v1", headers=headers | {"Authorization": "Bearer t"})


def stocked(running, *times):
    for time in times or [NOW]:
        stock(running.store, ["juniper", "other"], time)
    running.stop()
    running.start()


def counts(running):
    return dict(running.rows(" UNION ".join(f"SELECT '{name}', count(*) FROM {name}" for name in TABLES)))


def test_an_export_has_every_table_that_names_the_home_and_nothing_of_its_neighbour(running):
    stocked(running)
    assert {name for name, columns in TABLES.items() if "home" in columns} < set(ROWS_OF_A_HOME)
    archive = zipfile.ZipFile(io.BytesIO(api(running).post("/homes/juniper/export").content))
    files = {name.removesuffix(".csv"): archive.read(name).decode() for name in archive.namelist()}
    assert set(files) == {*ROWS_OF_A_HOME, "response_models", "incentive_model"}
    assert not any("other," in text for text in files.values())
    readings = list(csv.DictReader(io.StringIO(files["readings"])))
    assert (len(readings), readings[1]["start"], readings[1]["grid_kw"]) == (
        60,
        "2025-11-25T02:01:00+00:00",
        "0.250000",
    )
    assert api(running).post("/homes/nobody/export").status_code == 404


def test_erasure_leaves_no_trace_in_the_files_and_the_ledger_keeps_its_sum(running, tmp_path):
    stocked(running)
    of_the_neighbour = list(running.store.home_data.files("other"))
    with running.store.transaction():
        running.store.books.open([Claim("load_control", "2", "juniper", 0, 0, NOW.timestamp() + 60)])
    assert "is in request 2 until" in api(running).delete("/homes/juniper").text
    with running.store.transaction():
        running.store.books.drop("load_control", "2", "juniper")

    erased = api(running).delete("/homes/juniper").json()
    assert running.rows("SELECT home, amount, metered_kwh FROM ledger ORDER BY number") == [
        (erased["alias"], "0.25", None),
        ("other", "0.25", 1),
    ]
    for path in tmp_path.glob("a.db*"):
        assert not any("juniper".encode(encoding) in path.read_bytes() for encoding in ("ascii", "utf-32-le"))
    assert list(running.store.home_data.files("other")) == of_the_neighbour
    running.send("juniper", state("s", reading(-5)))
    running.until_refused(revoked=1)
    assert [home["name"] for home in api(running).get("/homes").json()["homes"]] == ["other"]
    with pytest.raises(sqlite3.IntegrityError, match="append-only"):
        running.store.sql.execute("UPDATE ledger SET home = 'erased.x', amount = '9'")


def test_what_is_older_than_its_retention_goes_but_not_because_the_clock_jumps(running):
    stocked(running, NOW - 800 * DAY, NOW - 100 * DAY, NOW)
    before = counts(running)
    running.now += 3650 * DAY
    for _ in range(3):
        running.service.step(running.now)
    gone = {name: before[name] - count for name, count in counts(running).items() if count != before[name]}
    one_age = {"readings": 120} | dict.fromkeys(("models", "alarms", "day_ahead_forecasts", "group_slots"), 1)
    one_age |= dict.fromkeys(("doubtful_readings", "priced_hours", "parties", "claims", "shares", "alarm_homes"), 2)
    one_age["control_homes"] = 2
    # The 120 readings of 100 days ago are rolled up into 8.
    assert gone == one_age | {"signals": 4, "replies": 4, "audit": 5, "readings": 120 + 112}
    assert running.store.audit.maker_of(1) == "aggregator"


def test_the_audit_log_says_who_is_behind_each_signal(running):
    running.send("a", charging_offer())
    request = api(running).post("/dispatch/requests", json={"limit_kw": 3}).json()["id"]
    running.until(lambda: running.sent_to("a", "signal"))
    api(running, "bo").delete(f"/dispatch/requests/{request}")
    running.until(lambda: len(running.sent_to("a", "signal")) == 2)

    actions = api(running).get("/audit").json()["actions"]
    assert [(each["actor"], each["action"], each["request"]) for each in actions] == [
        ("api-token (ada)", "requested dispatch", request),
        ("api-token (bo)", "cancelled", request),
    ]
    signals = api(running).get("/audit?home=a").json()["signals"]
    assert [each["id"] for each in signals] == [each["id"] for each in running.sent_to("a", "signal")]
    assert [(each["type"], each["asked_by"]) for each in signals] == [
        ("schedule", ["api-token (ada)"]),
        ("release", ["aggregator"]),
    ]
