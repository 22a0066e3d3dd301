"""The running aggregator and its API, with a plain client that plays the homes and the system operator."""

import threading
from collections import defaultdict

import numpy as np
import pytest
from fastapi.testclient import TestClient

from aggregator.programs.bidding.system_operator import system_operator
from aggregator.programs.load_control.live.programme import LoadControl
from aggregator.programs.load_control.live.records import past_effort_hours
from aggregator.settings import BidSettings
from aggregator.settlement.rules import Rules
from aggregator.web.app import create_app
from protocol.messages import Reading
from protocol.transport.link import Link
from tests.support.aggregators import RunningAggregator
from tests.support.fleets import fleet, replay, thermal_model, thermal_state
from tests.support.messages import MINUTE, NOW
from tests.support.system import eventually

EVENT = {"shed_kw": 6, "minutes": 15, "start": (NOW + 15 * MINUTE).isoformat(), "recovery_minutes": 10}


class Neighbourhood(RunningAggregator):
    """Its homes obey at once. Their walls stay as they are."""

    def __init__(self, broker, connect, folder, name="f", bids=None, count=12):
        super().__init__(
            broker, connect(broker, f"hearthgrid/{name}/homes/+/down/+"), folder / f"{name}.db", name, bids=bids
        )
        self.homes, self.silent, self.power_kw, self.readings = fleet(count), set(), {}, defaultdict(list)
        self.describe()

    def describe(self):
        self.api = TestClient(create_app(self.service, "t", lambda: self.now), headers={"Authorization": "Bearer t"})
        for home in self.homes:
            self.send(home["home"], thermal_model(home, self.now, NOW))
        self.report()

    def report(self):
        heard = [home for home in self.homes if home["home"] not in self.silent]
        for home in heard:
            self.send(home["home"], thermal_state(home, self.now))
        events = self.service.programmes.of(LoadControl)
        self.until(lambda: sum(one.reported == self.now for one in events.available(self.now)) == len(heard))
        self.service.step(self.now + MINUTE / 3)

    def bits(self, home):
        sent = self.sent_to(home["home"], "switching")
        return sent[-1]["units"].get("ac") if sent and home["home"] not in self.silent else None

    def run(self, minutes):
        for _ in range(minutes):
            self.flush()
            for home in self.homes:
                bits = self.bits(home)
                power_kw, air_c = replay([home], 35, 1, bits and np.array([[bits[0] == "1"]]))
                home |= {"air_c": air_c.item(), "on": int(power_kw.item() > 0)}
                self.readings[home["home"]].append(
                    Reading(start=self.now, end=self.now + MINUTE, grid_kw=power_kw.item())
                )
            self.power_kw[(self.now - NOW) // MINUTE] = sum(home["on"] * home["rated_kw"] for home in self.homes)
            self.now += MINUTE
            self.report()

    def start_event(self, **changes):
        return self.api.post("/api/v1/load-control/requests", json=EVENT | changes)

    def event(self):
        return self.api.get("/api/v1/load-control").json()["events"][-1]

    def shed_kw(self):
        return self.event()["baseline_kw"][0] - np.mean([self.power_kw[minute] for minute in range(15, 30)])


@pytest.fixture
def fleets(mosquitto, connect, tmp_path):
    made = []
    yield (
        lambda *args, **keys: (
            made.append(Neighbourhood(mosquitto.address, connect, tmp_path, *args, **keys)) or made[-1]
        )
    )
    for one in made:
        one.stop()


def test_a_shed_is_delivered_across_a_restart_and_then_the_homes_are_released(fleets):
    homes = fleets()
    assert homes.start_event().json()["shortfall_kw"] == [0]
    homes.run(20)
    homes.stop()
    homes.start()
    homes.describe()
    homes.run(21)
    assert homes.shed_kw() == pytest.approx(6, rel=0.08)
    assert homes.event()["delivered_kw"][0] == pytest.approx(homes.shed_kw(), abs=0.3)
    assert homes.event()["phase"] == "over"
    homes.flush()
    assert [homes.bits(home) for home in homes.homes] == [None] * 12
    keys = [(home["home"], "ac") for home in homes.homes]
    efforts = [past_effort_hours(homes.store.sql, keys, 2, homes.now + days * 1440 * MINUTE).sum() for days in (0, 14)]
    assert efforts[1] == pytest.approx(efforts[0] / 2)
    assert efforts[0] > 0.3
    homes.service.settlement.rules = Rules(load_control_rate=2)
    with homes.store.transaction():
        for name, readings in homes.readings.items():
            homes.store.readings.add(name, readings)
    homes.service.step(homes.now + 20 * MINUTE)
    totals = homes.api.get("/api/v1/settlement/entries").json()["totals"]
    assert (len(totals), sum(map(float, totals.values())) >= 2 * 0.95 * homes.shed_kw() / 4) == (12, True)


@pytest.mark.long
def test_a_recovery_keeps_below_its_cap_with_room_for_a_wrong_baseline(fleets):
    homes = fleets(count=24)
    homes.start_event(shed_kw=100, recovery_minutes=30)
    homes.run(45)
    share = np.mean([homes.power_kw[minute] for minute in range(30, 45)]) / homes.event()["baseline_kw"][0]
    assert 1.05 < share < 1.2 / 1.04


def test_the_rest_make_up_for_homes_that_fall_silent(fleets):
    homes = fleets()
    homes.start_event()
    homes.run(17)
    homes.silent = {"cool-0", "cool-1", "cool-2"}
    homes.run(14)
    assert homes.event()["dropped_out"] == 3
    assert homes.shed_kw() == pytest.approx(6, rel=0.15)


def test_a_shortfall_is_stated_beforehand_and_a_dry_run_books_nothing(fleets):
    homes = fleets()
    window = {key: value for key, value in EVENT.items() if key != "shed_kw"}
    capacity_kw = homes.api.get("/api/v1/load-control/capacity", params=window).json()["capacity_kw"]
    answer = homes.api.post("/api/v1/load-control/requests?dry_run=true", json=EVENT | {"shed_kw": 100}).json()
    assert answer["shortfall_kw"][0] == pytest.approx(100 - capacity_kw, abs=0.5)
    assert answer["limited_by"]
    assert homes.api.get("/api/v1/load-control").json() == {"units": 12, "events": []}


def test_cancelling_keeps_the_recovery_and_cancelling_again_ends_it(fleets):
    homes = fleets()
    route = f"/api/v1/load-control/requests/{homes.start_event().json()['id']}"
    homes.run(18)
    homes.api.delete(route)
    homes.run(2)
    assert homes.event()["phase"] == "recovering"
    assert homes.api.delete(route).json()["phase"] == "over"
    assert homes.api.delete(route).status_code == 404


def test_a_request_that_cannot_be_placed_says_why(fleets):
    homes = fleets(count=3)
    assert "6 minutes' notice" in homes.start_event(start=NOW.isoformat()).text
    assert "within 24 hours" in homes.start_event(start=(NOW + 1500 * MINUTE).isoformat()).text
    assert "touches 1 quarter-hours" in homes.start_event(shed_kw=[1, 2]).text
    assert homes.start_event().status_code == 201
    assert "request 1 steers the homes" in homes.start_event().text


def test_a_system_operator_takes_the_cheaper_aggregator_first_and_reports_the_shortfall(fleets, mosquitto):
    both = [fleets(name, BidSettings(prices=[price])) for name, price in (("dear", 0.2), ("cheap", 0.1))]

    def tender(need_kw, instructs):
        outcomes = []
        with system_operator(dict.fromkeys(["dear", "cheap"], (mosquitto.address, Link)), 30) as operator:
            asks = lambda: outcomes.append(operator.tender(NOW + 15 * MINUTE, np.array([need_kw]), instructs))  # noqa: E731
            threading.Thread(target=asks).start()
            return eventually(lambda: outcomes, lambda: [one.service.step(NOW) for one in both])[0]

    trial = tender(1000.0, instructs=False)
    offered_kw = trial.awards["cheap"].offered_kw[0]
    assert trial.shortfall_kw[0] == pytest.approx(1000 - 2 * offered_kw)
    outcome = tender(offered_kw + 2, instructs=True)
    assert [outcome.awards[name].shed_kw[0] for name in ("cheap", "dear")] == pytest.approx([offered_kw, 2], abs=0.01)
    assert outcome.price[0] == 0.2
    assert [one.event()["asked_kw"][0] for one in both] == pytest.approx([2, offered_kw], abs=0.01)
