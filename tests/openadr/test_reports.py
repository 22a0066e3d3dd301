"""What goes back to the VTN, and that it goes once."""

import pytest

from tests.support.vtn import event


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
