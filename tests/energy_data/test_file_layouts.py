"""Whole days, in the layouts that only a whole day explains."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from hearth_runtime.errors import InputError
from tests.support.series_files import BERLIN, read, rows, steps

SINCE = "2025-01-14T00:00+01:00"
KW = [1 + at * 7 % 11 for at in range(192)]
QUARTER = timedelta(minutes=15)
STARTS = [datetime.fromisoformat(SINCE) + at * QUARTER for at in range(192)]


def minute_of(time):
    return time.hour * 60 + time.minute


LAYOUTS = {
    "00:00 closes the date": ("Datum;Zeit", lambda t: f"{t:%d.%m.%Y};{t + QUARTER:%H:%M}"),
    "date written once": ("Datum;Zeit", lambda t: f"{t:%d.%m.%Y}" * (minute_of(t) == 0) + f";{t:%H:%M}"),
    "kept as text": ("Zeit", lambda t: f'="{t:%d.%m.%Y %H:%M}"'),
    "no colon": ("Date;Time", lambda t: f"{t:%Y%m%d;%H%M}"),
    "no colon or zeros": ("Date;Time", lambda t: f"{t:%Y%m%d};{t.hour * 100 + t.minute}"),
    "dotted": ("Dato;Klokkeslet", lambda t: f"{t:%d-%m-%Y;%H.%M}"),
    "share of the day": ("Date;Time", lambda t: f"{t:%F};{minute_of(t) / 1440:.6f}"),
    "hour and minute": ("Year;Month;Day;Hour;Minute", lambda t: f"{t:%Y;%m;%d};{t.hour};{t.minute}"),
    "periods": ("Date;Period", lambda t: f"{t:%F};{minute_of(t) // 15 + 1}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_times_of_day(tmp_path, layout):
    header, stamp = LAYOUTS[layout]
    text = "\n".join([f"{header};kW", *(f"{stamp(t)};{kw}" for t, kw in zip(STARTS, KW, strict=True))])
    assert rows(read(tmp_path, text), SINCE) == steps(15, KW)


def test_decimal_hours_are_not_taken_for_minutes(tmp_path):
    with pytest.raises(InputError):
        read(tmp_path, "Date,Time,kW\n" + "".join(f"2025-01-14,{at / 2:.2f},{KW[at]}\n" for at in range(48)))


@pytest.mark.parametrize(("day", "periods"), [("2025-03-30", 46), ("2025-06-01", 48), ("2025-10-26", 50)])
def test_british_settlement_periods(tmp_path, day, periods):
    london = ZoneInfo("Europe/London")
    text = "Settlement Date,Settlement Period,kWh\n" + "".join(f"{day},{n + 1},{KW[n] / 2}\n" for n in range(periods))
    midnight = datetime.fromisoformat(day).replace(tzinfo=london)
    assert rows(read(tmp_path, text, london), str(midnight)) == steps(30, KW[:periods])


@pytest.mark.parametrize("heading", ["{t:%H:%M}", "{e:%H:%M}", "{t:%I:%M %p}", "{t:%H:%M}-{e:%H:%M}"])
def test_a_row_for_each_day(tmp_path, heading):
    lines = ["Usage in kWh", f"Date,{','.join(heading.format(t=t, e=t + QUARTER) for t in STARTS[:96])},Daily kWh"]
    lines += [f"{STARTS[at]:%F},{','.join(str(kw / 4) for kw in KW[at : at + 96])},144" for at in (0, 96)]
    assert rows(read(tmp_path, "\n".join(lines)), SINCE) == steps(15, KW)


def test_a_row_for_each_day_through_autumn_s_change(tmp_path):
    header = "Datum;" + ";".join(f"{hour}:00" for hour in [0, 1, 2, *range(2, 24)])
    days = {"25.10.2025": [*KW[:3], "", *KW[3:24]], "26.10.2025": KW[24:49]}
    text = "\n".join([header, *(";".join(map(str, [day, *cells])) for day, cells in days.items())])
    assert rows(read(tmp_path, text, BERLIN, unit="kWh"), "2025-10-25T00:00+02:00") == steps(60, KW[:49])


def register(folder, readings):
    start = datetime(2025, 1, 14, tzinfo=UTC)
    text = "time,kWh\n" + "".join(f"{start + timedelta(hours=at)},{kwh}\n" for at, kwh in enumerate(readings))
    return rows(read(folder, text, counter=True), str(start))


def test_a_daily_counter_keeps_a_day_that_soon_passes_the_one_before(tmp_path):
    readings = [kwh for total in (0.8, 1.5, 2) for kwh in [0] * 12 + [total] * 12]
    assert [row for row in register(tmp_path, readings) if row[2]] == [
        (660, 720, 0.8),
        (2100, 2160, 1.5),
        (3540, 3600, 2),
    ]


def test_a_reset_that_climbs_past_the_old_reading_is_no_glitch(tmp_path):
    assert register(tmp_path, [1, 2, 3, 1, 2, 3, 4]) == steps(60, [1] * 6)


def test_a_young_register_that_drops_out_each_night_is_not_reset(tmp_path):
    readings = [0 if hour % 24 == 3 else 5 + hour / 2 for hour in range(72)]
    assert {kw for _, _, kw in register(tmp_path, readings)} == {0.5}
