"""What goes back to the VTN, and that it goes once."""

import pytest

from tests.support.vtn import AT_ONCE, event


def asking(*kinds, values=(10,), start=0, each="PT15M", **more):
    return event(values=values, start=start, each=each, reportDescriptors=[{"payloadType": k} | more for k in kinds])


def said(report):
    """Each interval's value, if it has one, and its quality."""
    (resource,) = report["resources"]
    return [[value for payload in each["payloads"] for value in payload["values"]] for each in resource["intervals"]]


def test_each_kind_is_reported_once_after_the_event(vtn, ven):
    vtn.publish(asking("USAGE", "DEMAND", "BASELINE", "DELTA_USAGE", each="PT30M", aggregate=True))
    ven.meter(0, [1, 3])
    ven.meter(1, [4, 4])
    ven.step(29)
    assert vtn.reports == []
    for _ in range(2):
        for _ in range(5):
            ven.step()
        ven.restart()
    found = {
        (first := each["payloadDescriptors"][0])["payloadType"]: (first["units"], *said(each)) for each in vtn.reports
    }
    assert found == {
        "USAGE": ("KWH", [3, "OK"]),
        "DEMAND": ("KW", [6, "OK"]),
        "BASELINE": ("KWH", [5, "ESTIMATED"]),
        "DELTA_USAGE": ("KWH", [-2, "ESTIMATED"]),
    }
    assert [each["resources"][0]["resourceName"] for each in vtn.reports] == ["AGGREGATED_REPORT"] * 4
    assert [(each.state, each.tries) for each in ven.event().reports] == [("sent", 1)] * 4


def test_late_readings_are_waited_for_and_what_was_not_measured_is_marked(vtn, ven):
    vtn.publish(asking("USAGE", values=range(5)))
    ven.meter(0, [2, 2])
    ven.meter(1, [6])
    ven.meter(3, [2], baseline_kw=None)
    ven.step(76)
    ven.meter(4, [-3, 1])
    ven.step(14)
    assert vtn.reports == []
    ven.step()
    (report,) = vtn.reports
    assert said(report) == [[1, "OK"], [3, "ESTIMATED"], ["MISSING"], [0.5, "ESTIMATED"], [0, "OK"]]
    assert report["payloadDescriptors"][0]["readingType"] == "ESTIMATED"


def test_part_of_a_quarter_hour_is_an_estimate(vtn, ven):
    vtn.publish(asking("USAGE", start=5, units="WH"))
    ven.meter(0, [3, 3])
    ven.meter(1, [6, 6])
    ven.step(30)
    assert said(*vtn.reports) == [[2000, "ESTIMATED"]]


@pytest.mark.parametrize(
    ("asked", "ids", "kwh"),
    [
        ("INTERVALS", [0, 1], [1.5, 3.5]),
        ("SUB_INTERVALS", [0, 0, 1, 1], [0.5, 1, 1.5, 2]),
        ("OPEN_INTERVALS", [0, 1, 2, 3], [0.5, 1, 1.5, 2]),
    ],
)
def test_a_report_is_in_quarter_hours_where_the_vtn_allows_it(vtn, ven, asked, ids, kwh):
    vtn.publish(asking("USAGE", values=(10, 10), each="PT30M", reportIntervals=asked))
    for quarter in range(4):
        ven.meter(quarter, [quarter + 1] * 2)
    ven.step(60)
    (report,) = vtn.reports
    assert [each["id"] for each in report["resources"][0]["intervals"]] == ids
    assert said(report) == [[each, "OK"] for each in kwh]


def test_an_ad_hoc_report_is_of_one_quarter_hour_and_a_stream_with_that_period_is_cancelled(vtn, ven):
    unbound = {"values": (), "start": AT_ONCE, "each": "PT0H", "frequency": 0, "reportIntervals": "OPEN_INTERVALS"}
    vtn.publish(asking("DEMAND", **unbound), asking("USAGE", repeat=-1, **unbound) | {"id": "stream"})
    ven.meter(0, [1, 2])
    for _ in range(3):
        ven.step(14)
    assert [said(each) for each in vtn.reports] == [[[3, "OK"]]]
    assert (ven.event().status, ven.event("stream").status) == ("ended", "cancelled")


def test_a_report_that_arrived_is_found_behind_a_long_history(vtn, ven):
    def lose_the_answer(method, path, query, body):
        if (method, path) == ("POST", "/reports"):
            vtn.answer(method, path, query, body)
            vtn.reports += [{"eventID": "e", "clientName": "hearthgrid", "reportName": str(n)} for n in range(1100)]
            return 409, {"title": "It is there already"}
        return None

    vtn.publish(asking("USAGE"))
    ven.meter(0, [1, 1])
    vtn.meddle, vtn.checks_replies = lose_the_answer, False
    ven.step(15)
    assert [each.state for each in ven.event().reports] == ["sent"]


def test_an_event_with_no_intervals_gets_a_stream_that_begins_with_the_latest(vtn, ven):
    vtn.publish(asking("USAGE", values=(), start=-600, repeat=-1))
    for quarter in range(-2, 2):
        ven.meter(quarter, [quarter + 3] * 2)
    for _ in range(3):
        ven.step(14)
    assert ([said(each) for each in vtn.reports], ven.requests) == ([[[kwh, "OK"]] for kwh in (1, 1.5, 2)], [])


@pytest.mark.parametrize(
    ("status", "is_kept", "state", "tries", "copies"),
    [
        (500, False, "sent", 2, 1),
        (500, True, "sent", 2, 1),
        (409, True, "sent", 1, 1),
        (409, False, "failed", 1, 0),
        (400, False, "failed", 1, 0),
    ],
)
def test_a_report_whose_first_try_fails(vtn, ven, status, is_kept, state, tries, copies):
    def fail(method, path, query, body):
        if (method, path) == ("POST", "/reports"):
            if is_kept:
                vtn.answer(method, path, query, body)
            return status, {"title": "no"}
        return None

    vtn.publish(asking("USAGE"))
    ven.meter(0, [1, 1])
    vtn.meddle = fail
    ven.step(15)
    vtn.meddle = lambda *_: None
    ven.restart()
    ven.step()
    ven.step(120)
    (report,) = ven.event().reports
    assert (report.state, report.tries, len(vtn.reports)) == (state, tries, copies)
    assert (report.error is None) == (state == "sent")
