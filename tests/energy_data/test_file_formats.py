"""Workbooks, Green Button, EPW, the limits on size, and published files."""

import csv
import io
import json
import re
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from energy_data.series_files import read_series_file
from energy_data.tables import Hints, read_table
from energy_data.tables.sheets import MAX_ROWS
from hearth_runtime.errors import InputError
from hearth_runtime.files.text import MAX_FILE_BYTES
from tests.support.series_files import BERLIN, read, rows, steps
from tests.support.system import ROOT

SAMPLES = ROOT.parent / "shared" / "samples"
SINCE = "2025-01-20T00:00+01:00"
MIDNIGHT = datetime.fromisoformat("2025-01-20")
HOURS = [["Zeit", "Leistung (kW)"], *([MIDNIGHT + timedelta(hours=at), kw] for at, kw in enumerate([1.234, 2, "0,5"]))]
LAUGHS = '<!DOCTYPE a [<!ENTITY a "ha"><!ENTITY b "&a;&a;">]>'


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def with_part(content, name, change):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as new:
        for part in old.namelist():
            new.writestr(part, change(old.read(part).decode()) if name in part else old.read(part))
    return file.getvalue()


def test_a_workbook_with_a_title_notes_and_real_dates(tmp_path):
    table = [["Report", date(2025, 2, 1)], [], *([None, *row] for row in HOURS[:3]), [None, "Total", 3.234]]
    assert rows(read(tmp_path, workbook(Notes=[["Read me"]], Data=table)), SINCE) == steps(60, [1.234, 2])
    assert read_table(tmp_path / "f.csv", ("time",), ("leistung_kw",))["leistung_kw"].numbers().tolist() == [1.234, 2]


def test_a_workbook_with_dates_and_times_apart(tmp_path):
    table = [["Date", "From", "To", "kWh"], [MIDNIGHT, time(0), time(12), 6], [MIDNIGHT, time(12), timedelta(1), "1,2"]]
    assert rows(read(tmp_path, workbook(Data=table)), SINCE) == steps(720, [0.5, 0.1])


def test_sheets_that_follow_each_other_are_joined_and_rivals_need_a_flag(tmp_path):
    later = [HOURS[0], *([stamp + timedelta(hours=2), 7] for stamp, _ in HOURS[1:3])]
    assert rows(read(tmp_path, workbook(A=HOURS[:3], B=later)), SINCE) == steps(60, [1.234, 2, 7, 7])
    with pytest.raises(InputError, match=r"same time as the sheet A.*--sheet"):
        read(tmp_path, workbook(A=HOURS, B=later))
    assert len(read(tmp_path, workbook(A=HOURS, B=later), sheet="b")["load_kw"]) == 2


def test_numbers_and_text_in_one_column_of_a_workbook(tmp_path):
    assert rows(read(tmp_path, workbook(A=HOURS)), SINCE) == steps(60, [1.234, 2, 0.5])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda xml: LAUGHS + xml, "entities"),
        (lambda xml: xml.replace("<sheetData>", "<a>" * 70 + "</a>" * 70 + "<sheetData>"), "limit of 64 levels"),
        (lambda xml: xml.replace('<row r="4"', '<row r="2000000000"'), "more rows than"),
        (lambda xml: xml.replace("<v>2</v>", "<v>x</v>"), "not a readable xlsx"),
    ],
)
def test_a_hostile_or_damaged_workbook_is_refused(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, with_part(workbook(A=HOURS), "sheet1.xml", change))


def test_files_past_a_limit_are_refused(tmp_path):
    archive = zipfile.ZipFile(bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("xl/a.xml", "w") as part:
        for _ in range(MAX_FILE_BYTES // 2**20 + 1):
            part.write(bytes(2**20))
    for content, words in [
        (bomb.getvalue(), "unpacks to more than the limit of 256 MiB"),
        ("time,kW" + "\n" * (MAX_ROWS + 1), "more lines than the limit"),
        ("time" + ",kW" * 300 + "\n2025-01-20 00:00,1", "more columns than the limit"),
        ("time" + ",kW" * 200 + "\n2025-01-20 00:00,1" * 300_000, "more cells than the limit"),
        ("<a>" * 100, "limit of 64 levels"),
        ('{"a":' * 100_000, "limit of 64 levels"),
        (f"{LAUGHS}<feed>&b;</feed>", "entities"),
    ]:
        with pytest.raises(InputError, match=words):
            read(tmp_path, content)
    with (tmp_path / "large").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_series_file(tmp_path / "large", None, Hints())


def green_button(*streams):
    """Each stream is its usage point's number and kind, its reading type's fields and its hourly values."""

    def entry(content, **links):
        tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links.items())
        return f"<entry>{tags}<content>{content}</content></entry>"

    entries, types = [], []
    for at, (point, kind, fields, values) in enumerate(streams):
        reading = f"UsagePoint/{point}/MeterReading/{at}"
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>{1737327600 + 3600 * hour}"
            f"</e:start></e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
            for hour, value in enumerate(values)
        )
        category = f"<e:ServiceCategory><e:kind>{kind}</e:kind></e:ServiceCategory>"
        entries += [
            entry(f"<e:UsagePoint>{category}</e:UsagePoint>", self=f"UsagePoint/{point}"),
            entry("<e:MeterReading/>", self=reading, related=f"ReadingType/{at}"),
            entry(f"<e:IntervalBlock>{readings}</e:IntervalBlock>", self=f"{reading}/IntervalBlock/1"),
        ]
        tags = "".join(f"<e:{name}>{value}</e:{name}>" for name, value in fields.items())
        types.append(entry(f"<e:ReadingType>{tags}</e:ReadingType>", self=f"ReadingType/{at}"))
    return (
        f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{"".join(entries + types)}</feed>'
    )


def test_green_button_scales_nets_and_skips_gas(tmp_path):
    gas = (1, 1, {"uom": 72}, [9000, 9000])
    bought = (2, 0, {"uom": 72, "flowDirection": 1, "powerOfTenMultiplier": -3}, [1_500_000, 0])
    sold = (2, 0, {"uom": 72, "flowDirection": 19, "powerOfTenMultiplier": 3}, [0, 2])
    assert rows(read(tmp_path, green_button(gas, bought, sold)), SINCE) == steps(60, [1.5, -2])
    with pytest.raises(InputError, match="no readings of electricity"):
        read(tmp_path, green_button(gas))
    two = green_button(bought, (3, 0, {"uom": 38}, [250]))
    with pytest.raises(InputError, match=r"several meters.*--column.*2, 3"):
        read(tmp_path, two)
    assert rows(read(tmp_path, two, column="3"), SINCE) == steps(60, [0.25])


def test_an_epw_file_has_hours_that_end_in_standard_time(tmp_path):
    header = ["LOCATION,Town,,,,,50,10,1.0,100", *["COMMENTS"] * 6, "DATA PERIODS,1,1,Data,Monday,1/1,12/31"]
    hours = [f"2025,7,1,{hour},60,?,{c},0,0,0,0,0,0,{hour * 10}" for hour, c in [(1, 15), (2, 99.9), (3, 14.5)]]
    found = read(tmp_path, "\n".join(header + hours))
    assert rows(found, "2025-07-01T00:00+01:00") == [(0, 60, 15), (120, 180, 14.5)]
    assert rows(found, "2025-07-01T00:00+01:00", "solar_w_m2") == steps(60, [10, 20, 30])


def sample(name):
    if not (SAMPLES / name).exists():
        pytest.skip("the published sample files are not beside this checkout")
    return SAMPLES / name


def by_start(name):
    series = next(iter(read_series_file(sample(name), BERLIN, Hints()).values()))
    return dict(zip(series.starts, series.values, strict=True)), series.ends - series.starts


@pytest.mark.parametrize(("name", "encoding"), [("KaerntenNetz", "latin-1"), ("VorarlbergNetz", "utf-16-le")])
def test_published_utility_files(name, encoding):
    lines = sample(f"utility-csv/{name}.csv").read_text(encoding).splitlines()
    expected = {
        datetime.strptime(line[:16].replace(";", " "), "%d.%m.%Y %H:%M").replace(tzinfo=BERLIN).timestamp(): 4
        * float(kwh)
        for line in lines
        if line[:1].isdigit() and (kwh := next(csv.reader([line], delimiter=";"))[2].replace(",", "."))
    }
    values, seconds = by_start(f"utility-csv/{name}.csv")
    assert (values, set(seconds)) == (pytest.approx(expected), {900})


@pytest.mark.parametrize("name", ["HourlyNineDaysBinnedDaily", "OneYearDailyBinnedMonthly"])
def test_published_green_button_files(name):
    text = sample(f"green-button/TestGBData{name}.xml").read_text()
    found = re.findall(r"<timePeriod>\s*<duration>(\d+)</duration>\s*<start>(\d+)<.*?<value>(\d+)", text, re.DOTALL)
    values, seconds = by_start(f"green-button/TestGBData{name}.xml")
    assert values == pytest.approx({int(start): int(wh) * 3.6 / int(length) for length, start, wh in found})
    assert seconds.tolist() == [int(length) for length, _, _ in found]


def test_published_replies_of_feeds():
    def document(name):
        return json.loads(sample(name).read_text())

    def epoch(text):
        return datetime.fromisoformat(text).timestamp()

    expected = {}
    for path in sample("awattar").iterdir():
        entries = document(path)["data"]
        expected[path] = {entry["start_timestamp"] / 1000: entry["marketprice"] / 1000 for entry in entries}
    for path in sample("octopus").glob("agile*"):
        expected[path] = {epoch(rate["valid_from"]): rate["value_inc_vat"] / 100 for rate in document(path)["results"]}
    for name, key in ("SE3_60M", "multiAreaEntries"), ("indices_FI_15M", "multiIndexEntries"):
        entries = document(path := f"nordpool/{name}.json")[key]
        expected[path] = {
            epoch(entry["deliveryStart"]): sum(entry["entryPerArea"].values()) / 1000 for entry in entries
        }
    chart = document(path := "energy-charts/price_60M.json")
    expected[path] = {start: price / 1000 for start, price in zip(chart["unix_seconds"], chart["price"], strict=True)}
    hourly = document(path := "open-meteo/forecast_hourly.json")["hourly"]
    expected[path] = {epoch(f"{t}+01:00"): c for t, c in zip(hourly["time"], hourly["temperature_2m"], strict=True)}
    for name in "BE_60M", "NL_60M_A01":
        text = sample(path := f"entsoe-xml/{name}.xml").read_text()
        start, prices = epoch(re.search("<start>(.*?)<", text)[1]), re.findall(r"<price.amount>(.*?)<", text)
        expected[path] = {start + 3600 * hour: float(price) / 1000 for hour, price in enumerate(prices)}
    for path, values in expected.items():
        assert by_start(path)[0] == pytest.approx(values), path


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("entsoe-xml/ack_no_data.xml", "No matching data"),
        ("entsoe-xml/ack_bad_request.xml", "refused"),
        ("entsoe-xml/unauthorized.xml", "Unauthorized"),
        ("nordpool/indices_not_published.json", "not published"),
    ],
)
def test_published_error_replies(name, words):
    with pytest.raises(InputError, match=f"{name}: .*{words}"):
        by_start(name)
