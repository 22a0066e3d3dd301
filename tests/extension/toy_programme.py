"""Runs the example programme, in a copy of the packages in which it is registered."""

import re
from contextlib import ExitStack, closing

import pytest

from tests.aggregator.web.conftest import Office
from tests.support.aggregators import RunningAggregator
from tests.support.brokers import Peer
from tests.support.homes import RunningHome
from tests.support.messages import MINUTE, NOW
from tests.support.system import eventually


def run_toy_programme(address, folder):
    """A real gateway, whose battery would charge in the curfew, and the real aggregator with its console."""
    with ExitStack() as stack:
        running = RunningAggregator(
            address, stack.enter_context(closing(Peer(address, ["unused"]))), folder / "aggregator.db"
        )
        stack.callback(running.stop)
        home = RunningHome(folder, aggregator={"broker": str(address), "home": "maple", "fleet": "f"})
        stack.callback(home.stop)
        office = Office(stack, running)
        console, api = office.signed_in(), office.api

        def until(check):
            return eventually(check, lambda: (home.exchange(), running.service.step(home.now)))

        def run(minutes):
            home.run(minutes)
            running.now = home.now

        run(1)
        until(lambda: api.get("/api/v1/overview").json()["online"])
        asked = {"max_kw": "2", "start": (NOW + 15 * MINUTE).isoformat()}
        preview = console.submit("/plan/curfew", **asked).text
        assert "Preview: Curfew at 2 kW" in preview
        key = re.search(r'name="key" value="(\w+)"', preview)[1]
        assert console.submit("/plan/curfew/confirm", key=key, **asked).headers["location"] == "/events/1"
        until(lambda: api.get("/api/v1/events/1").json()["answers"] == {"confirmed": 1})

        # The calendar keeps it apart from the programmes that were there before.
        refused = api.post("/api/v1/load-control/requests", json={"shed_kw": 1, "minutes": 60}).json()
        assert refused["detail"][0]["msg"].startswith("request 1 is a curfew from")

        run(30 + running.service.settlement.rules.wait_minutes)
        assert (home.grid_kw[10], home.grid_kw[20]) == pytest.approx((5, 2), abs=0.1)
        until(lambda: api.get("/api/v1/settlement/entries").json()["totals"].get("maple", "").startswith("0.25"))
        assert {each["programme"] for each in api.get("/api/v1/settlement/entries").json()["entries"]} == {"curfew"}
        assert "Curfew at 2 kW" in console.get("/events").text
        assert re.search(r"0\.250* </b> paid to 1 home", console.get("/events/1").text)

        later = {"max_kw": 3, "start": (NOW + 24 * 60 * MINUTE).isoformat()}
        assert api.post("/api/v1/curfew/requests", json=later).json()["phase"] == "planned"
        assert api.post("/api/v1/release").json() == {"ended": [2]}
        assert [each["phase"] for each in api.get("/api/v1/events").json()] == ["cancelled", "over"]
