"""From an event's JSON to what it asks in each quarter-hour."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.openadr.events import read_event
from aggregator.openadr.reports import slots_of
from aggregator.openadr.wanted import wanted_requests
from hearth_runtime.errors import InputError
from hearth_runtime.files.documents import parse_json
from hearth_runtime.slots import slot_of
from tests.support.damage import JSON
from tests.support.messages import NOW
from tests.support.parsers import Parser
from tests.support.vtn import AT_ONCE, at, described, event, interval, ven_settings

SETTINGS, EPOCH, SLOT = ven_settings(), NOW.timestamp(), slot_of(NOW)
LIMIT, SETPOINT, _ = "IMPORT_CAPACITY_LIMIT", "DISPATCH_SETPOINT", np.nan
USAGE, NO_TIME = {"payloadType": "USAGE"}, "P0Y0M0DT0H0M0S"


def read(document, settings=SETTINGS):
    return read_event(document, settings, EPOCH)


def randomized(event_id, start):
    return event(
        event_id, values=(1, 2), intervalPeriod={"start": start, "duration": "PT1H", "randomizeStart": "PT10M"}
    )


OWN_PERIODS = [
    interval(0, LIMIT, 1, start=at(15), duration="PT15M"),
    interval(1, LIMIT, 2, start="0001-01-01", duration="PT30M"),
    interval(2, LIMIT, 3, start=at(75), duration="PT15M"),
]
TIMINGS = {
    "consecutive": (event(values=(1, 2), start=15, each="PT30M"), [_, 1, 1, 2, 2, _]),
    "own periods": (event(intervalPeriod=None, intervals=OWN_PERIODS), [_, 1, 2, 2, _, 3]),
    "own length": (
        event(each="PT15M", intervals=[interval(0, LIMIT, 1, duration="PT45M"), interval(1, LIMIT, 2)]),
        [1, 1, 1, 2, _, _],
    ),
    "now": (event(start="0001-01-01", each="PT30M"), [10, 10, _, _, _, _]),
    "now, said a while ago": (event(start=AT_ONCE, modificationDateTime=at(-45)), [10, _, _, _, _, _]),
    "now for ever": (event(start="0001-01-01T00:00:00", each="P9999Y"), [10] * 6),
    "several values": (event(kind="PRICE", values=([1, 2, 3],), each="PT1H30M"), [1, 1, 2, 2, 3, 3]),
    "cut short": (event(values=(1, 2, 3), each="PT30M", duration="PT45M"), [1, 1, 2, _, _, _]),
    "repeated": (event(values=(1, 2), each="PT15M", duration="PT75M"), [1, 2, 1, 2, 1, _]),
    "repeated for years": (
        event(values=(1, 2, 3), start=-999 * 1440 - 15, each="PT15M", duration="P9999Y"),
        [2, 3, 1] * 2,
    ),
    "a duration left at its default": (event(duration="PT0S"), [10, 10, 10, 10, _, _]),
    "an interval's duration left at its default": (
        event(each="PT30M", intervals=[interval(0, LIMIT, 1, duration="PT0S"), interval(1, LIMIT, 2)]),
        [1, 1, 2, 2, _, _],
    ),
    "every default spelt out, with durations as openleadr-rs writes them": (
        event(
            each="P0Y0M0DT0H30M0S",
            duration=NO_TIME,
            priority=None,
            targets=[],
            reportDescriptors=None,
            intervals=[
                interval(number, LIMIT, number, start=start, duration=NO_TIME, randomizeStart=NO_TIME)
                for number, start in enumerate([at(15), AT_ONCE])
            ],
        ),
        [_, 0, 0, 1, 1, _],
    ),
    "the lowest priority": (event(priority=2**32 - 1), [10, 10, 10, 10, _, _]),
    "a calendar month": (event(start="2025-10-25T02:30:00Z", each="P1M"), [10, 10, _, _, _, _]),
    "an offset": (event(start="2025-11-25T03:30:00+01:00"), [_, _, 10, 10, 10, 10]),
    "a limit off the quarter-hour": (event(values=(5, 3), start=10, each="PT25M"), [5, 5, 3, 3, _, _]),
    "a price off the quarter-hour": (event(kind="PRICE", values=(6, 3), start=10, each="PT25M"), [_, 6, 4, 3, _, _]),
    "levels": (event(kind="SIMPLE", values=(0, 1, 2, 3), each="PT15M"), [np.inf, 30, 20, 10, _, _]),
    "megawatts": (event(values=(0.02,), units="MW"), [20, 20, 20, 20, _, _]),
    "per megawatt-hour": (event(kind="PRICE", values=(-80,), units="MWH"), [-0.08] * 4 + [_, _]),
    "a setpoint as energy": (event(kind=SETPOINT, values=([2, 3],), units="KWH"), [4, 4, 6, 6, _, _]),
}


@pytest.mark.parametrize(("document", "expected"), TIMINGS.values(), ids=TIMINGS)
def test_timing_and_units(document, expected):
    found = read(document)
    (steps,) = found.steps.values()
    assert steps.by_slot(found.timing, SLOT, 6) == pytest.approx(expected, nan_ok=True)


def test_a_random_start_shifts_every_interval_alike_and_is_not_drawn_again():
    timings = [read(randomized(f"e{number}", at(60))).timing for number in range(40)]
    shifts = [timing.start - EPOCH - 3600 for timing in timings]
    assert -600 <= min(shifts) < -300 < 300 < max(shifts) <= 600
    assert {(timing.spans[1].start - timing.start, timing.end - timing.start) for timing in timings} == {(3600, 7200)}
    assert read(randomized("e0", at(60)) | {"priority": 1}).timing.start == timings[0].start
    assert all(read(randomized(f"e{number}", AT_ONCE)).timing.start >= EPOCH for number in range(10))


REFUSALS = {
    "is in USD, and the fleet's is EUR": event(kind="PRICE", payloadDescriptors=[described("PRICE", currency="USD")]),
    "is in KVA": event(units="KVA"),
    "names no units": event(kind=SETPOINT),
    "negative": event(values=(-1,)),
    "levels are 0 to 3": event(kind="SIMPLE", values=(4,)),
    "'True', which is no usable number": event(values=(True,)),
    "'nan', which is no usable number": event(values=(np.nan,)),
    "GHG are not supported": event(kind="GHG"),
    "no report: VOLTAGE": event(values=(), reportDescriptors=[{"payloadType": "VOLTAGE"}]),
    "lacks a UTC offset": event(start="2025-11-25T03:00:00"),
    "'1 hour' is no duration": event(each="1 hour"),
    "duration is negative": event(each="-PT1H"),
    "has no start": event(intervalPeriod={"duration": "PT1H"}),
    "lasts a second": event(each="PT0S"),
    "several values cannot share it": event(values=([1, 2],), each="P9999Y"),
    "for the same time": event(intervals=[interval(0, LIMIT, 1), interval(1, LIMIT, 2, start=at(30))]),
    "values a day": event(each="PT1S", duration="P9999Y"),
    "it is for north": event(targets=["north"]),
    "has no id": event("../reports"),
}


@pytest.mark.parametrize(("cause", "document"), REFUSALS.items(), ids=REFUSALS)
def test_an_unusable_event_is_refused_with_the_cause(cause, document):
    found = read(document)
    assert cause in found.refusal
    assert not found.is_live(EPOCH)


def test_nothing_is_guessed_for_the_operator():
    bare = ven_settings(currency=None, simple_limits_kw=None)
    assert "Set currency" in read(event(kind="PRICE"), bare).refusal
    assert "Set simple_limits_kw" in read(event(kind="SIMPLE", values=(1,)), bare).refusal


def test_what_is_left_out_of_an_event_is_named():
    asked = [{"payloadType": "STORAGE_CHARGE_LEVEL"}, USAGE | {"historical": False}, USAGE | {"readingType": "PEAK"}]
    document = event(kind=SETPOINT, each="PT5M", units="KW", reportDescriptors=asked)
    document["intervals"][0]["payloads"].append({"type": "GHG", "values": [1]})
    causes = "GHG", "half of no quarter-hour", "STORAGE_CHARGE_LEVEL", "forecast", "PEAK"
    assert all(cause in note for cause, note in zip(causes, read(document).left_out, strict=True))


NOTES = {
    "no report: reportIntervals": event(reportDescriptors=[USAGE | {"reportIntervals": "HOURLY"}]),
    "no report: frequency": event(reportDescriptors=[USAGE | {"frequency": -2}]),
    "first 10 of its 11": event(reportDescriptors=[USAGE | {"repeat": number + 1} for number in range(11)]),
    "1 of its 2 intervals": event(
        each="PT0S", intervals=[interval(0, LIMIT, 1), interval(1, LIMIT, 2, duration="PT1H")]
    ),
}


@pytest.mark.parametrize(("note", "document"), NOTES.items(), ids=NOTES)
def test_a_limit_holds_though_another_part_of_its_event_is_left_out(note, document):
    found = read(document)
    assert (list(found.steps), [note in each for each in found.left_out]) == ([LIMIT], [True])


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ({}, [[0, 1, 2, 3, 4]]),
        ({"repeat": -1}, [[0, 1, 2, 3, 4]]),
        ({"numIntervals": 2}, [[3, 4]]),
        ({"startInterval": 2}, [[0, 1, 2]]),
        ({"startInterval": 1, "numIntervals": 3}, [[1, 2, 3]]),
        ({"startInterval": 1, "numIntervals": 2, "frequency": 2, "repeat": 2}, [[0, 1], [2, 3]]),
        ({"frequency": 2, "repeat": -1}, [[0, 1], [2, 3], [4]]),
        ({"startInterval": 2, "numIntervals": 3, "frequency": 1, "repeat": -1}, [[0, 1, 2], [1, 2, 3], [2, 3, 4]]),
    ],
)
def test_the_intervals_of_each_report(asked, expected):
    (series,) = read(event(values=range(5), reportDescriptors=[USAGE | asked])).reports
    assert [[span.interval.id for span in series.spans(number)] for number in range(series.count)] == expected


@given(
    st.lists(st.tuples(st.integers(1, 70), st.integers(0, 9)), min_size=1, max_size=5),
    st.integers(-200, 60),
    st.integers(1, 400),
    st.sampled_from([LIMIT, "PRICE"]),
)
def test_quarter_hours_agree_with_a_count_by_the_minute(intervals, start, minutes, kind):
    parts = [interval(0, kind, value, duration=f"PT{length}M") for length, value in intervals]
    found = read(event(start=start, intervals=parts, duration=f"PT{minutes}M"))
    one_pass = [value for length, value in intervals for _ in range(length)]
    expected = []
    for quarter in range(12):
        offsets = range(15 * quarter - start, 15 * (quarter + 1) - start)
        values = [one_pass[offset % len(one_pass)] for offset in offsets if 0 <= offset < minutes]
        expected.append(min(values, default=np.nan) if kind == LIMIT else np.mean(values) if values[7:] else np.nan)
    assert found.steps[kind].by_slot(found.timing, SLOT, 12) == pytest.approx(expected, nan_ok=True, abs=1e-6)


def test_any_input_is_an_event_or_a_refusal(tmp_path):
    def use(path):
        found = read(parse_json(path.read_bytes()))
        assert all(text.isprintable() for text in (found.name, found.refusal or "", *found.left_out))
        assert read(json.loads(found.text)).version == found.version
        if found.refusal:
            raise InputError(found.refusal)
        for wish in wanted_requests([found], [], SLOT)[0]:
            assert wish.request == wish.request.on_whole_slots(NOW)
        for series in found.reports:
            assert 0 <= series.ended_before(EPOCH) <= series.count
            assert not series.count or slots_of(series.spans(series.count - 1))

    asked = [USAGE | {"startInterval": 0, "numIntervals": 1, "frequency": 1, "repeat": -1, "units": "KWH"}]
    samples = [document | {"eventName": "x", "reportDescriptors": asked} for document, _ in TIMINGS.values()]
    Parser(use, [*samples, randomized("e", at(0))], JSON, examples=150).check(tmp_path)
