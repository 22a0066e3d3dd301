import sqlite3
from zoneinfo import ZoneInfo

import pytest

from energy_data.feeds.files import FilePrices
from energy_data.prices import read_prices
from energy_data.tables import read_table, timed_values
from energy_data.tables.clock import epoch_seconds
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.errors import InputError
from hearth_runtime.slots import slot_of
from hearth_runtime.sqlite.data_dir import claim_data_dir
from hearth_runtime.sqlite.database import open_database
from tests.support.messages import NOW

BERLIN = ZoneInfo("Europe/Berlin")
PLAIN = "time,price\n2025-11-25T03:00+01:00,0.25\n2025-11-25T03:30+01:00,-0.1\n"


def prices_from(tmp_path, content):
    (tmp_path / "p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_prices(tmp_path / "p.csv", BERLIN)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        "Preise für März\n\nTime;Price\n2025-11-25 03:00;0,25\n\n2025-11-25 03:30;-0,1\n".encode("cp1252"),
        "start_utc,price_eur_mwh\n2025-11-25T02:30:00Z,-100\n2025-11-25T02:00:00Z,250\n",
    ],
    ids=["plain", "byte-order mark", "UTF-16", "spreadsheet", "per MWh, unsorted"],
)
def test_prices_read_the_same_however_they_were_saved(tmp_path, content):
    series = prices_from(tmp_path, content)
    assert (series.first_slot, series.per_kwh.tolist()) == (slot_of(NOW), [0.25, 0.25, -0.1, -0.1])


def test_the_repeated_autumn_hour_keeps_both_prices(tmp_path):
    rows = [f"2025-10-26 {hour}:00,{price}" for price, hour in enumerate(["01", "02", "02", "03"])]
    assert prices_from(tmp_path, "\n".join(["time,price", *rows])).per_kwh[::4].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PLAIN.replace("0.25", "dear"), "p.csv: line 2, price: 'dear' is not a number"),
        (PLAIN.replace("03:30", "03:00"), "line 3, time: line 2 has the same time"),
        ("time,price\n2026-03-29 02:30,1\n", "does not exist in Europe/Berlin"),
        ("when,cost\n1,2\n", "no rows with a date"),
        ("time,price\n", "no rows"),
    ],
)
def test_a_bad_price_file_names_the_place_and_the_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        prices_from(tmp_path, content)


def test_a_price_file_is_read_again_and_a_broken_edit_keeps_the_last_prices(tmp_path):
    path = tmp_path / "p.csv"
    path.write_text(PLAIN)
    feed = FilePrices("prices", path, BERLIN)
    assert feed.prices(slot_of(NOW), 1, NOW) == [0.25]
    path.write_text(PLAIN.replace("0.25", "0.5"))
    assert feed.prices(slot_of(NOW), 1, NOW) == [0.5]
    path.write_text("half writ")
    assert feed.prices(slot_of(NOW), 1, NOW) == [0.5]


def test_a_failed_migration_leaves_the_store_as_it_was(tmp_path):
    def first(database):
        database.table("kept").insert({"value": 7})

    def failing(database):
        database.execute("DELETE FROM kept")
        raise sqlite3.OperationalError("disk is full")

    open_database(tmp_path / "s.db", {1: first}).close()
    with pytest.raises(InputError, match="disk is full"):
        open_database(tmp_path / "s.db", {1: first, 2: failing})
    assert list(open_database(tmp_path / "s.db", {1: first}).query("SELECT * FROM kept")) == [{"value": 7}]
    with pytest.raises(InputError, match="newer Hearthgrid"):
        open_database(tmp_path / "s.db", {})


def test_a_data_directory_has_one_user(tmp_path):
    with claim_data_dir(tmp_path), pytest.raises(InputError, match="another process"), claim_data_dir(tmp_path):
        pass


@pytest.mark.parametrize("url", ["localhost:1883", "http://a", "mqtt://a:99999", "mqtt://", "mqtt://me:secret@a"])
def test_a_bad_broker_address_is_refused_without_repeating_a_password(url):
    with pytest.raises(InputError, match="broker address") as refused:
        BrokerAddress.parse(url)
    assert "secret" not in str(refused.value)


def table_of(tmp_path, content, *wanted):
    (tmp_path / "t.csv").write_text(content)
    return read_table(tmp_path / "t.csv", *((name,) for name in wanted))


def test_columns_go_by_the_project_s_names_and_units(tmp_path):
    header = "Datum;Uhrzeit;Load (W);PV [kWh];Import price (ct/kWh);Outdoor temperature (°F)"
    text = f"Load report\n{header}\n25.11.2025;03:00;1.500,0;0,5;25;50\n25.11.2025;03:30;500;1;30;41\nSumme;;2;;;"
    table = table_of(tmp_path, text, "time", "load_kw", "import_price", "outdoor_c")
    edges, columns = timed_values(
        table, dict.fromkeys(["load_kw", "pv_kw", "import_price", "outdoor_c"], (0, 20)), BERLIN
    )
    assert (edges - NOW.timestamp()).tolist() == [0, 1800, 3600]
    expected = {"load_kw": [1.5, 0.5], "pv_kw": [1, 2], "import_price": [0.25, 0.3], "outdoor_c": [10, 5]}
    assert {name: values.round(6).tolist() for name, values in columns.items()} == expected
    with pytest.raises(InputError, match="'Load' names no unit, and load_kw is needed"):
        table_of(tmp_path, "time,Load\n2025-11-25 03:00,1", "time", "load_kw")


def test_each_home_of_a_long_table_has_its_own_repeated_hour(tmp_path):
    rows = [f"{home},2025-10-26 0{hour}:00,1" for hour in (1, 2, 2, 3) for home in "ab"]
    table = table_of(tmp_path, "\n".join(["home,time,load_kw", *rows]), "home", "time", "load_kw")
    seconds = epoch_seconds(table["time"], BERLIN, series=table["home"])
    assert ((seconds - seconds[0]) / 3600).tolist() == [0, 0, 1, 1, 2, 2, 3, 3]


def test_a_message_names_only_a_flag_that_can_be_given(tmp_path):
    doubtful = "time,price\n03/04/2025 10:00,0.1\n03/04/2025 11:00,0.2"
    with pytest.raises(InputError, match=r"hearth-edge convert.*--date-order"):
        prices_from(tmp_path, doubtful)
    with pytest.raises(InputError, match="Write dates like") as refused:
        epoch_seconds(table_of(tmp_path, doubtful, "time", "price")["time"], BERLIN)
    assert "--" not in str(refused.value)
