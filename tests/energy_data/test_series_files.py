"""Tables as people save them give the same series as a clean one."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from hearth_runtime.errors import InputError
from tests.support.series_files import BERLIN, read, rows, steps

START = "2025-03-14T23:30+01:00"
KW = [0.5, 1.2, 2.0, 0.3]
TIMES = [datetime.fromisoformat(START).astimezone(BERLIN) + timedelta(minutes=15 * at) for at in range(4)]


def table(header, row, footer=""):
    """`row` is formatted with the start t, the end e, and the power in several units."""
    lines = [
        row.format(
            t=time,
            e=time + timedelta(minutes=15),
            last=time + timedelta(minutes=14),
            utc=time.astimezone(UTC),
            epoch=int(time.timestamp()),
            serial=time.timestamp() / 86400 + 25569 + 1 / 24,
            kw=kw,
            w=round(kw * 1000),
            kwh=kw / 4,
            komma=f"{kw / 4:.3f}".replace(".", ","),
            more=kw / 4 + 0.1,
            rest=kw / 4 - 0.05,
        )
        for time, kw in zip(TIMES, KW, strict=True)
    ]
    return "\n".join([header, *lines, footer])


LAYOUTS = {
    "clean": table("time,load_kw", "{t},{kw}"),
    "no header unit but a row of them": table("Time,Load\n,W", "{t},{w}"),
    "title, total and remark": table(
        "Lastgang\nKunde;Nord\nBeginn;01.01.2025\n\nDatum;Uhrzeit;Verbrauch [kWh];Status",
        "{t:%d.%m.%Y};{t:%H:%M};{komma};gültig",
        "Summe;;1,000;\nAlle Angaben ohne Gewähr",
    ),
    "total on top": table("Zeit;kWh\nGesamt;1,0", "{t:%d.%m.%y %H:%M};{komma}"),
    "US": table(
        "DATE,START TIME,END TIME,USAGE,UNITS,COST", "{t:%m/%d/%Y},{t:%I:%M %p},{last:%I:%M %p},{kwh},kWh,$0.12"
    ),
    "month names": table("When\tPower (W)", "{t:%a, %d %b %Y %H:%M}\t{w}"),
    "month first by name": table("Date,Demand kW", '"{t:%B %d, %Y %I:%M%p}",{kw}'),
    "French": table("Horodate;Puissance soutirée (W)", "{t:%d} mars {t:%Y %Hh%M};{w}"),
    "Finnish": table("Aika;Kulutus (kWh)", "{t.day}.{t.month}.{t:%Y %H.%M};{komma}"),
    "time first": table("time|kW", "{t:%H:%M %d/%m/%Y}|{kw}"),
    "epoch seconds": table("ts,power_w", "{epoch},{w}"),
    "epoch milliseconds": table("timestamp,energy_kwh", "{epoch}000,{kwh}"),
    "serial days": table("Date,kW", "{serial:.5f},{kw}"),
    "compact": table("time,kW", "{t:%Y%m%d%H%M},{kw}"),
    "date in parts": table("Year,Month,Day,Time [UTC],Load [kW]", "{utc:%Y,%m,%d,%H:%M},{kw}"),
    "UTC in the heading": table("Time (UTC),kW", "{utc:%Y-%m-%d %H:%M},{kw}"),
    "unnamed index": table(",load_kw", "{t},{kw}"),
    "end times": table("Interval end,kWh", "{e:%Y-%m-%d %H:%M},{kwh}"),
    "end time of day": table("Datum;Zeit von;Zeit bis;Verbrauch [kWh]", "{t:%d.%m.%Y;%H:%M};{e:%H:%M};{komma}"),
    "range of clocks": table("Datum;Zeitraum;kWh", "{t:%d.%m.%Y;%H:%M}-{e:%H:%M};{komma}"),
    "range after a date": table("Period,kWh", "{t:%Y-%m-%d %H:%M}-{e:%H:%M},{kwh}"),
    "dash before the time": table("Zeit;kWh", "{t:%d.%m.%Y - %H:%M};{komma}"),
    "values first": table("Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End", "{kwh}, 3.5, {t}, {e}"),
    "units in cells": table("time,value", "{t},{w} W"),
    "unit in the title": table("Werte in kWh\nZeit;Wert", "{t};{komma}"),
    "thousands": table("time,Load (W)", '{t},"{w:,}"'),
    "thousands and decimals": table("time;Load (W)", "{t};{w:_},0").replace("_", "."),
    "Swiss thousands": table("time;Load (W)", "{t};{w:_}.0").replace("_", "'"),
    "watts by their size": table("time,power", "{t},{w}"),
    "energy and power": table("Datum;kWh;kW;Status", "{t};{kwh};9.5;ok"),
    "register beside use": table("Start;Zählerstand (kWh);Verbrauch (kWh)", "{t};{epoch};{kwh}"),
    "import and export": table("time,Import (kWh),Export (kWh)", "{t},{more},0.1"),
    "OBIS codes": table("time;1-1:1.29.0 [kWh];1-1:2.29.0 [kWh]", "{t};{more};0.1"),
    "tariffs": table("tijd,Levering normaal kWh,Levering dal kWh,Teruglevering dal kWh", "{t},{rest},0.05,"),
    "inverter": table("time,PV (W),Consumption (W),Grid import (W),Feed-in (W)", "{t},900,{w},7,8"),
    "a row for each direction": table(
        "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Register;Volume;Eenheid",
        "{t:%d-%m-%Y;%H:%M:%S};{e:%d-%m-%Y;%H:%M:%S};541;Afname Nacht;{more};kWh\n"
        "{t:%d-%m-%Y;%H:%M:%S};{e:%d-%m-%Y;%H:%M:%S};541;Injectie Nacht;0.1;kWh",
    ),
    "unit in a label": table(
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        "100,200,{kw},Active Import Interval (kW),{e:%d-%m-%Y %H:%M}",
    ),
    "numbers that identify": table(
        "Mittauspiste;Tuote;Yksikkötyyppi;Alkuaika;Määrä", "643007574000123456;8716867000030;kWh;{t};{komma}"
    ),
    "ragged rows": table("time,kW,note,checked", "{t},{kw}").replace("1.2", "1.2,oven,yes,late remark"),
    "files joined": table("time,kW", "{t},{kw}") + table("time,kW", "{t},{kw}"),
    "commas in a heading": table("Date, time;Energy, kWh", "{t:%d.%m.%Y, %H:%M};{komma}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_meter_file_reads_the_same_in_any_layout(tmp_path, layout):
    assert rows(read(tmp_path, LAYOUTS[layout]), START, "load_kw") == steps(15, KW)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le"])
def test_and_in_any_encoding(tmp_path, encoding):
    text = "€ " + LAYOUTS["title, total and remark"].replace("\n", "\r\n")
    assert rows(read(tmp_path, text.encode(encoding)), START) == steps(15, KW)


@pytest.mark.parametrize(
    ("heading", "cell", "quantity", "value"),
    [
        ("price", "0.2512", "price", 0.2512),
        ("Preis (ct/kWh)", "25,12", "price", 0.2512),
        ("Price [€/MWh]", "\N{MINUS SIGN}1 250,5", "price", -1.2505),
        ("Unit rate (p/kWh)", "25.12", "price", 0.2512),
        ("Spotpris øre/kWh", "125", "price", 1.25),
        ("Hinta snt/kWh", "5,5", "price", 0.055),
        ("Prix (c€/kWh)", "5,5", "price", 0.055),
        ("Prijs per kWh", "€ 0,25", "price", 0.25),
        ("Price", "25.1p", "price", 0.251),
        ("price_mwh", "(80.5)", "price", -0.0805),
        ("Tarif", "25,5 ct/kWh", "price", 0.255),
        ("Außentemperatur [°C]", "3,5-", "outdoor_c", -3.5),
        ("temp_f", "50", "outdoor_c", 10),
        ("Temperatura (ºC)", "7", "outdoor_c", 7),
        ("Reading", "41 °F", "outdoor_c", 5),
        ("Temperature", "68", "outdoor_c", 20),
        ("Load (MW)", "0.0025", "load_kw", 2.5),
        ("Energy (K Wh)", "0.5", "load_kw", 2),
        ("Energy MWh", "0.001", "load_kw", 4),
        ("Einspeisung (kWh)", "0,5", "load_kw", -2),
    ],
)
def test_units_are_converted(tmp_path, heading, cell, quantity, value):
    text = "\n".join([f"time;{heading}", *(f"{time};{cell}" for time in TIMES)])
    assert rows(read(tmp_path, text), START, quantity) == steps(15, [value] * 4)


def local_day(day, minutes):
    """The edges of that day's rows, in UTC."""
    start, end = (datetime.fromisoformat(day).replace(tzinfo=BERLIN) + timedelta(days=n) for n in (0, 1))
    count = int((end.timestamp() - start.timestamp()) / 60 / minutes)
    return [start.astimezone(UTC) + timedelta(minutes=minutes * at) for at in range(count + 1)]


@pytest.mark.parametrize("day", ["2027-03-28", "2027-10-31"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", ["oldest first", "newest first", "by the clock"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,kW", "{t:%d.%m.%Y %H:%M}"),
        ("Zeitpunkt,kW", "{e:%d.%m.%Y %H:%M}"),
        ("Ende,kW", "{old:%d.%m.%Y %H:%M}"),
        ("von,bis,kW", "{t:%d.%m.%Y %H:%M},{e:%d.%m.%Y %H:%M}"),
        ("Datum,von,bis,kW", "{t:%d.%m.%Y,%H:%M},{old:%H:%M}"),
        ("Datum,von,bis,kW", "{t:%d.%m.%Y,%H:%M},{e:%H:%M}"),
    ],
)
def test_both_clock_changes(tmp_path, day, minutes, order, header, row):
    edges, step = local_day(day, minutes), timedelta(minutes=minutes)
    lines = [
        row.format(t=start.astimezone(BERLIN), e=(start + step).astimezone(BERLIN), old=start.astimezone(BERLIN) + step)
        + f",{at}"
        for at, start in enumerate(edges[:-1])
    ]
    if order != "oldest first":
        lines = lines[::-1] if order == "newest first" else sorted(lines, key=lambda line: line[:16])
    assert rows(read(tmp_path, "\n".join([header, *lines])), str(edges[0])) == steps(minutes, range(len(lines)))


@pytest.mark.parametrize(("day", "hours"), [("2027-03-28", 23), ("2027-06-20", 24), ("2027-10-31", 25)])
def test_hours_numbered_from_one(tmp_path, day, hours):
    text = "\n".join(["Fecha;Hora;Consumo_kWh", *(f"{day};{hour};{hour % 3}" for hour in range(1, hours + 1))])
    assert rows(read(tmp_path, text), str(local_day(day, 60)[0])) == steps(60, [h % 3 for h in range(1, hours + 1)])


def test_a_day_that_runs_to_24_00_has_end_times(tmp_path):
    text = "\n".join(["date,time,price", *(f"2025-01-20,{hour:02}:00,0.{hour}" for hour in range(1, 25))])
    assert rows(read(tmp_path, text), "2025-01-20T00:00+01:00")[::23] == [(0, 60, 0.1), (1380, 1440, 0.24)]


def at_minutes(header, minutes, values):
    start = datetime.fromisoformat("2025-01-20T00:00Z")
    return "\n".join([header, *(f"{start + timedelta(minutes=m)},{v}" for m, v in zip(minutes, values, strict=True))])


def test_a_gap_stays_a_gap_and_rows_keep_their_own_lengths(tmp_path):
    minutes = [0, 60, 120, 180, 195, 210, 225, 300, 315, 330]
    found = read(tmp_path, at_minutes("time,kWh", minutes, [1, 1, 1, 1, "n/a", 1, 1, 1, 1, 1]))
    quarters = [(start, start + 15, 4) for start in (180, 210, 225, 300, 315, 330)]
    assert rows(found, "2025-01-20T00:00Z") == steps(60, [1, 1, 1]) + quarters


def test_a_tariff_s_periods_last_until_the_next(tmp_path):
    found = read(tmp_path, at_minutes("time,price", [0, 120, 240, 360, 1020, 1200], [1, 2, 3, 4, 5, 6]))
    assert rows(found, "2025-01-20T00:00Z")[3:] == [(360, 1020, 4), (1020, 1200, 5), (1200, 1380, 6)]


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([100, 101, 103, 104], steps(60, [1, 2, 1])),
        ([100, 101, 0, 104, 105], [(0, 60, 1), (60, 180, 1.5), (180, 240, 1)]),
        ([3, 4, 0, 0, 0, 0, 0, 10], [(0, 60, 1), (60, 420, 1)]),
        ([100, 101, "unavailable", 104], [(0, 60, 1), (60, 180, 1.5)]),
        ([100, 101, 99999, 104, 105], [(0, 60, 1), (60, 180, 1.5), (180, 240, 1)]),
        ([100, 101, 130, 104, 105], [(0, 60, 1), (60, 180, 1.5), (180, 240, 1)]),
        ([100, 101, 100.9, 103], [(0, 60, 1), (60, 180, 1)]),
        ([100, 101, 0.5, 1.5, 2.5], steps(60, [1, 0.5, 1, 1])),
        ([100, 101, 0, 1, 2], [(0, 60, 1), (120, 180, 1), (180, 240, 1)]),
        ([100, 101, 7000, 7001], [(0, 60, 1), (120, 180, 1)]),
        ([0, 5000, 5001, 5002, 0], [(60, 120, 1), (120, 180, 1)]),
        ([100, 101, 100, 98, 97, 96, 97], steps(60, [1, -1, -2, -1, -1, 1])),
    ],
)
def test_a_register_s_faults_never_become_power(tmp_path, readings, expected):
    text = at_minutes("time,kWh", range(0, 60 * len(readings), 60), readings)
    assert rows(read(tmp_path, text, counter=True), "2025-01-20T00:00Z") == expected


def test_a_counter_of_each_day_s_energy(tmp_path):
    text = at_minutes("time,energy_today_wh", range(0, 72 * 60, 60), [(hour % 24 + 1) * 500 for hour in range(72)])
    assert rows(read(tmp_path, text, counter=True), "2025-01-20T00:00Z") == steps(60, [0.5] * 71)


def test_the_registers_of_a_p1_logger_are_netted(tmp_path):
    header = "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W"
    text = at_minutes(header, [0, 15, 30], ["10.5,20,5,6,900", "11,20,5,6,800", "11,20.25,5,6.5,700"])
    assert rows(read(tmp_path, text, counter=True), "2025-01-20T00:00Z") == steps(15, [2, -1])


OLD_ENTSOE = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"\n'
NEW_ENTSOE = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"\n'  # noqa: E501


@pytest.mark.parametrize(
    ("day", "hours", "prices"),
    [("26.03.2023", [1, 2, 3, 4], [10, "", 20, "-"]), ("29.10.2023", [1, 2, 2, 3], [10, 20, 30, 40])],
)
def test_the_older_entsoe_export(tmp_path, day, hours, prices):
    lines = [f'"{day} 0{h}:00 - {day} 0{h + 1}:00","{p}","EUR"' for h, p in zip(hours, prices, strict=True)]
    start = datetime.strptime(f"{day} 1", "%d.%m.%Y %H").replace(tzinfo=BERLIN)
    found = read(tmp_path, OLD_ENTSOE + "\n".join(lines), zone=ZoneInfo("Europe/Helsinki"))
    assert rows(found, str(start)) == steps(60, [price / 1000 for price in prices if isinstance(price, int)])


@pytest.mark.parametrize("labels", [("", ""), (" (CET)", " (CEST)")])
def test_the_newer_entsoe_export(tmp_path, labels):
    edges = ["00:00:00", f"01:00:00{labels[0]}", f"03:00:00{labels[1]}", "03:15:00"]
    lines = [
        f'"30/03/2025 {edges[at]} - 30/03/2025 {edges[at + 1]}","BZN|DE-LU","Sequence Sequence {n}","{n}{at}.5","",""'
        for at in range(3)
        for n in (2, 1)
    ]
    found = read(tmp_path, NEW_ENTSOE + "\n".join(lines), zone=None)
    assert rows(found, "2025-03-30T00:00+01:00") == [(0, 60, 0.0105), (60, 120, 0.0115), (120, 135, 0.0125)]


def history(*states):
    header = "entity_id,state,last_changed,current_temperature,temperature,current_temperature"
    return "\n".join(
        [header, *(f"{entity},{state},2025-01-20T{time}.000Z{more}" for entity, state, time, more in states)]
    )


POWER = [("sensor.house_power", *row, "") for row in [(400, "01:00:00"), (500, "02:00:00"), (900, "02:10:00")]]
POWER += [("sensor.house_power", *row, "") for row in [("unavailable", "04:10:00"), (300, "04:20:00")]]
ENERGY = [("sensor.meter_energy", kwh, f"0{hour}:00:00", "") for hour, kwh in enumerate([70.5, 71, 0, 73])]
OTHERS = [("climate.hall", "heat", "00:00:00", ",20.5,21"), ("switch.lamp", "on", "00:00:00", "")]
OUTSIDE = [("sensor.outside_temperature", c, time, "") for c, time in [(3.5, "00:10:00"), (2, "00:40:00")]]


def test_home_assistant_s_history(tmp_path):
    text, since = history(*OTHERS, *POWER, *ENERGY, *OUTSIDE), "2025-01-20T00:00Z"
    power = [(0, 60, 0.4), (60, 120, 0.5), (130, 250, 0.9), (260, 270, 0.3)]
    assert rows(read(tmp_path, text, column="sensor.house_power"), since) == power
    assert rows(read(tmp_path, history(*OTHERS, *POWER)), since) == power
    assert rows(read(tmp_path, text, counter=True), since) == [(0, 60, 0.5), (60, 180, 1)]
    assert rows(read(tmp_path, text, column="outside"), since, "outdoor_c") == [(10, 40, 3.5), (40, 70, 2)]
    with pytest.raises(InputError, match=r"'sensor.house_power', 'sensor.meter_energy'.*--column"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "words", "hints", "first_value"),
    [
        ("time,kW\n03/04/2025 10:00,1\n03/04/2025 11:00,2", "line 2.*--date-order", {"date_order": "mdy"}, 1),
        ("time\tWh\n2025-01-20 10:00\t1.250\n2025-01-20 11:00\t2.500", "line 2.*--decimal", {"decimal": "comma"}, 1.25),
        (table("time,value", "{t},{w}"), "'value'.*--unit", {"unit": "W"}, 0.5),
        (table("time,Verbrauch", "{t},{kwh}"), "power or energy.*--unit", {"unit": "kWh"}, 0.5),
        (table("time,price", "{t},{w}"), "high for a kWh.*--unit", {"unit": "EUR/MWh"}, 0.5),
        (table("time,Flat A (kW),Flat B (kW)", "{t},7,{kw}"), "--column", {"column": "flat b"}, 0.5),
        (table("home,time,load_kw", "ash,{t},7\nelm,{t},{kw}"), "'ash load_kw'.*--column", {"column": "elm"}, 0.5),
        (table("time,kWh", "{t},{epoch}").replace(",174199", ",1."), "rising.*--counter", {"counter": True}, 0.36),
        (table("", "{t},{kw}"), "--unit", {"unit": "kW"}, 0.5),
    ],
)
def test_real_ambiguity_names_the_flag_that_settles_it(tmp_path, text, words, hints, first_value):
    text = text.replace(",1.", ",901.") if "counter" in hints else text
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)
    assert next(iter(read(tmp_path, text, **hints).values())).values[0] == pytest.approx(first_value)


def test_rows_that_run_past_midnight_settle_the_order_of_day_and_month(tmp_path):
    for first, second in ("03/04", "04/04"), ("04/03", "04/04"):
        text = f"time,kW\n{first}/2025 23:00,1\n{second}/2025 00:00,2"
        assert rows(read(tmp_path, text), "2025-04-03T23:00+02:00") == steps(60, [1, 2])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("time,kW\n", "no rows below the header"),
        (table("time,kW", "{t},{kw}").replace("1.2", "about 1.2"), "line 3, kw: 'about 1.2' is not a number"),
        (table("time,kW", "{t},{kw}").replace("1.2", "inf"), "line 3"),
        (table("time;kW", "{t};{kw}").replace("1.2", "1,234"), "line 3.*another decimal mark"),
        (table("time,kWh,status", "{t},{komma},ok"), "line 2 has more values"),
        (table("time,kW", "{t},{kw}").replace("1.2", '"1.2'), "line 3 opens a quotation mark"),
        (table("time,kW", "{t},{kw}").replace("2025-03-14 23:45:00+01:00", ""), "line 3, time: the time is missing"),
        (table("time,kW", "{t},{kw}").replace("03-14 23:45", "02-30 23:45"), "line 3.*is not a time"),
        (table("time,kW", "{t},{kw}").replace("23:45", "23:30"), "line 2 has the same time"),
        (table("start,end,kW", "{t},2025-03-15 02:00,{kw}"), "overlaps"),
        (table("time,Gas (kWh),Voltage (V)", "{t},{kw},230"), "no heading or unit tells"),
        ("time,kW\n2026-03-29 01:30,1\n2026-03-29 02:30,1", "does not exist in Europe/Berlin.*--timezone"),
        ('{"a": 1}', "JSON, but not"),
        ("<a/>", "XML, but neither"),
    ],
)
def test_a_bad_table_is_refused_with_the_place_and_the_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=f"f.csv.*{words}"):
        read(tmp_path, text)
