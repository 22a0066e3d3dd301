"""Tokens, pages, outages, and a VTN that misbehaves."""

import threading

import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient
from pydantic import ValidationError

from aggregator.compute.workers import WorkerPool
from aggregator.openadr import selection
from aggregator.programs.events import Events
from aggregator.web.api.openadr import routes
from tests.support import openadr_spec
from tests.support.system import eventually
from tests.support.vtn import AT_ONCE, at, described, event, stored, ven_settings


def on(path, *answer):
    return lambda _method, asked, *_: answer if asked == path else None


@pytest.mark.skipif(not openadr_spec.FOLDER.is_dir(), reason="the specification is not in ../shared/samples/openadr3")
def test_the_local_vtn_notices_what_breaks_the_specification():
    negative = {"resourceName": "r", "intervals": [{"id": 0, "payloads": [{"type": "USAGE", "values": [-1]}]}]}
    report = {"clientName": "c", "resources": [negative]}
    assert len(openadr_spec.request_faults("POST", "/reports", {}, "application/json", report)) == 2
    assert len(openadr_spec.request_faults("GET", "/events", {"limit": ["51"], "page": ["1"]}, None, {})) == 2
    assert len(openadr_spec.reply_faults("GET", "/events", 200, [event(start="today", each="1h")])) == 2


def test_a_token_is_used_until_it_is_withdrawn_or_nearly_expired(vtn, ven):
    for minutes, withdrawn, fetched in (1, False, 1), (1, False, 1), (1, True, 2), (55, False, 3):
        if withdrawn:
            vtn.tokens.clear()
        ven.step(minutes)
        assert (ven.view.connection, vtn.calls.count(("POST", "/auth/token"))) == ("connected", fetched)


def test_a_wrong_secret_is_named_and_not_shown(ven, caplog):
    ven.restart(client_secret="not-the-secret")
    ven.step()
    assert "Check client_id, client_secret" in ven.view.last_error
    assert "not-the-secret" not in ven.view.model_dump_json() + caplog.text


def test_the_secret_goes_only_where_the_operator_says(vtn, ven):
    vtn.token_url = vtn.token_url.replace("127.0.0.1", "localhost")
    ven.step()
    assert ("set token_url" in ven.view.last_error, vtn.calls) == (True, [("GET", "/auth/server")])
    ven.restart(token_url=vtn.token_url)
    ven.step()
    assert ven.view.connection == "connected"


@pytest.mark.parametrize(
    "wrong",
    [{"url": "http://vtn.example"}, {"token_url": "http://vtn.example/token"}, {"simple_limits_kw": [10, 20, 30]}],
)
def test_unsafe_settings_are_refused(wrong):
    with pytest.raises(ValidationError, match=next(iter(wrong))):
        ven_settings(**wrong)


def test_every_page_is_read_and_an_event_that_slips_between_two_stays(vtn, ven):
    vtn.publish(*(event(f"e{number}", values=(number,), start=15 * number, each="PT15M") for number in range(52)))
    ven.step()
    assert len(ven.requests) == 52

    def delete_between_pages(_method, path, query, _body):
        if path == "/events" and query["skip"] == ["50"]:
            vtn.events.pop("e51", None)

    vtn.meddle = delete_between_pages
    ven.step()
    assert (len(ven.requests), vtn.calls[-1]) == (52, ("GET", "/events/e1"))


def past(number, days=30):
    """By turns one that was followed, refused, cancelled, and that only asked for a report."""
    start = -days * 1440 - number
    sorts = (
        {"start": start},
        {"start": start, "kind": "GHG"},
        {"start": AT_ONCE, "each": "PT0S"},
        {"start": start, "values": (), "reportDescriptors": [{"payloadType": "USAGE"}]},
    )
    return event(f"old{number}", priority=0, modificationDateTime=at(start), **sorts[number % 4])


def test_a_history_of_any_length_hides_no_event_and_is_parsed_once(vtn, ven, monkeypatch):
    vtn.checks_replies = False
    vtn.publish(event(), event("yesterday", start=-1440), *map(past, range(1100)))
    ven.step()
    assert (ven.view.last_error, ven.view.warning, ven.requests) == (None, None, [(0, 60, 10)])
    assert {each.id: each.status for each in ven.view.events} == {"e": "active", "yesterday": "ended"}
    monkeypatch.setattr(selection, "read_event", None)
    ven.step()
    assert ven.view.connection == "connected"


@pytest.mark.parametrize(("limit", "most"), [("MOST_IDLE_EVENTS", 3), ("MOST_CHARACTERS", 1200)])
def test_idle_events_count_against_no_limit_and_the_latest_are_shown(vtn, ven, monkeypatch, limit, most):
    monkeypatch.setattr(selection, "MOST_EVENTS", 1)
    monkeypatch.setattr(selection, limit, most)
    vtn.publish(event(), *(past(number, days=1) for number in range(12)))
    ven.step()
    shown = {each.id for each in ven.view.events}
    assert (ven.requests, len(shown), {"e", "old0", "old1"} < shown) == ([(0, 60, 10)], 4, True)


def test_an_event_that_is_moved_into_the_distant_past_ends(vtn, ven):
    vtn.publish(event())
    ven.step()
    vtn.publish(event(start=-30 * 1440))
    ven.step()
    assert ven.requests == []


def test_a_list_that_is_too_long_for_one_poll_is_read_on_in_the_next(vtn, ven, monkeypatch):
    monkeypatch.setattr("aggregator.openadr.vtn.MOST_PAGES", 4)
    vtn.checks_replies = False
    vtn.publish(event(), *map(past, range(220)))
    ven.step()
    assert (ven.view.connection, ven.requests, "too long" in ven.view.warning) == ("connected", [], True)
    vtn.publish(event("urgent", start=60, priority=0))
    for _ in range(2):
        ven.step()
        assert ven.requests == [(0, 60, 10), (60, 120, 10)]


def test_a_page_that_is_too_large_is_asked_for_in_parts(vtn, ven, monkeypatch):
    monkeypatch.setattr("energy_data.sources.http.MAX_REPLY_BYTES", 6000)
    vtn.publish(event(), *map(past, range(25)))
    ven.step()
    assert (ven.view.last_error, ven.requests) == (None, [(0, 60, 10)])


def test_programmes_and_targets_choose_events_and_a_programme_lends_its_units(vtn, ven):
    defaults = [described("IMPORT_CAPACITY_LIMIT", units="W")]
    vtn.programmes.append(stored("PROGRAM", "p2", programName="Grid", payloadDescriptors=defaults))
    vtn.publish(event("other"), event("all", values=(4000,), start=60, programID="p2"))
    vtn.events["all"]["payloadDescriptors"] = [described("IMPORT_CAPACITY_LIMIT", units=None)]
    vtn.publish(event("ours", start=120, units="KW", programID="p2", targets=["north"]))
    vtn.publish(event("theirs", start=180, programID="p2", targets=["south"]))
    ven.step()
    assert ven.requests == [(0, 60, 10), (60, 120, 4)]
    ven.restart(programmes=["Grid", "Misspelt"], targets=["north"])
    ven.step()
    assert (ven.requests, ven.view.warning) == ([(60, 120, 4), (120, 180, 10)], "the VTN lists no programme Misspelt")


OUTAGES = {
    "answered 500": on("/events", 500, {"title": "down"}),
    "answered 404": on("/events", 404, b""),
    "answered 403": on("/programs", 403, b""),
    "Redirects are not followed": on("/events", 302, b"", ("Location", "/elsewhere")),
    "a web page": on("/events", 200, b"<html>Maintenance</html>"),
    "no list": on("/events", 200, {}),
    "nested deeper": on("/events", 200, b"[" * 5000),
    "the same page": on("/events", 200, [0] * 50),
    "limit of 1,000 events": on("/events", 200, [event(f"e{number}") for number in range(1001)]),
    "limit of 4 MiB": on("/events", 200, b" " * (4 * 2**20 + 1)),
    "or 16 MiB": lambda _m, path, query, _b: (
        path == "/events" and (200, [event(f"e{query['skip'][0]}-{n}", eventName="x" * 80_000) for n in range(50)])
    ),
}


@pytest.mark.parametrize(("cause", "meddle"), OUTAGES.items(), ids=OUTAGES)
def test_an_outage_cancels_nothing(vtn, ven, cause, meddle):
    vtn.publish(event())
    ven.step()
    vtn.meddle = meddle
    ven.step()
    assert cause in ven.view.last_error
    assert (ven.view.connection, list(ven.dispatch.requests)) == ("failing", [1])


def test_retry_after_is_kept(vtn, ven):
    vtn.meddle = on("/programs", 429, b"", ("Retry-After", "300"))
    ven.step()
    vtn.meddle = lambda *_: None
    ven.step(4)
    assert ven.view.connection == "failing"
    ven.step()
    assert ven.view.connection == "connected"


def test_a_vtn_that_hangs_holds_up_nothing_and_is_asked_once(vtn, ven):
    vtn.publish(event(each="P9999Y"))
    ven.step()
    ven.restart(WorkerPool())
    answers, calls = threading.Event(), len(vtn.calls)
    vtn.meddle = lambda *_: answers.wait(30) and None
    eventually(lambda: len(vtn.calls) > calls, lambda: ven.step(0))
    ven.step(1470)
    assert (len(ven.event().requests), len(vtn.calls), ven.view.connection) == (4, calls + 1, "connecting")
    answers.set()
    eventually(lambda: ven.view.connection == "connected", lambda: ven.step(0))


def test_a_utilitys_words_stay_text_and_a_bad_event_blocks_no_other(vtn, ven, caplog):
    name = "<script>x</script> {{7*7}} %s'); DROP TABLE requests;--"
    vtn.checks_replies = False
    vtn.publish(event("bad", values=("\x1b[2J\ud800",), eventName=f"\x1b\ud800{name}\n"), event(), {"id": 7})
    ven.step()
    ven.restart()
    app = FastAPI()
    app.state.aggregator, app.state.events = ven.service, Events(ven.service.context, lambda: ven.now)
    app.include_router(routes)
    with TestClient(app) as client:
        shown = {each["id"]: each for each in client.get("/openadr").json()["events"]}
        ven.service.openadr = None
        assert client.get("/openadr").status_code == 404
    assert (shown["bad"]["name"], shown["bad"]["status"], shown["e"]["requests"]) == (name, "refused", [1])
    assert (len(shown), ven.requests, "\x1b" in caplog.text) == (3, [(0, 60, 10)], False)
