"""Days without a broker, and clocks that jump."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import DispatchRequest
from edge_agent.cycle.clock_watch import ClockWatch
from edge_agent.cycle.decider import NO_DECISION
from edge_agent.programs.dispatch.program import HomeDispatch
from edge_agent.store import Store
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from hearth_runtime.sqlite.database import IN_MEMORY
from tests.support.aggregators import RunningAggregator
from tests.support.homes import BATTERY, RunningHome
from tests.support.messages import MINUTE, NOW, schedule
from tests.support.system import eventually

DAY, DOWN = 1440, "hearthgrid/default/homes/a/down/"
CHEAP_NIGHTS = PriceSeries(slot_of(NOW), np.tile([0.1] * 16 + [0.4] * 80, 6))


@pytest.mark.long
def test_cut_off_for_three_days_it_keeps_optimising_and_then_the_present_comes_first(mosquitto, connect, tmp_path):
    mosquitto.stop()
    home = RunningHome(tmp_path, prices=CHEAP_NIGHTS, aggregator={"broker": str(mosquitto.address), "home": "a"})
    home.run(3 * DAY + 1)
    bought_kwh = np.reshape(home.grid_kw, (3, DAY))[:, :240].sum(axis=1) / 60
    assert (bought_kwh > 4 + 7).all(), "it fills the battery in each night's cheap hours"
    assert not home.broke_limit

    mosquitto.start()
    running = RunningAggregator(mosquitto.address, connect(mosquitto.address), tmp_path / "a.db", "default")
    running.now, link = home.now, home.gateway.uplink.link
    running.service.programmes.of(Dispatch).submit(DispatchRequest(limit_kw=2), running.now)
    link._client.reconnect_delay_set(0.01, 0.01)
    assert link.ready.wait(60)

    def stored():
        return running.rows("SELECT count(*), max(start) FROM readings")[0]

    def converse_until(check):
        eventually(check, lambda: (home.exchange(), running.service.step(running.now)))

    converse_until(lambda: stored()[0])
    assert stored()[1] >= (home.now - 2 * MINUTE).timestamp(), "the newest reading is in the first batch"
    converse_until(lambda: running.service.fleet.get("a").reply)
    assert stored()[0] < 3 * DAY, "a schedule is answered while the backlog is still on its way"
    converse_until(lambda: not home.store.unsent(1, True))
    query = f'SELECT count(*), sum("end" - start) FROM readings WHERE start < {NOW.timestamp() + 3 * 86400}'
    assert running.rows(query) == [(3 * DAY, 3 * 86400)]
    home.stop()
    running.stop()


@pytest.fixture
def scheduled(broker, connect, tmp_path):
    home = RunningHome(tmp_path, aggregator={"broker": str(broker), "home": "a"})
    assert home.gateway.uplink.link.ready.wait(30)
    connect(broker).publish(DOWN + "signal", schedule("s", 1, max_kw=2, minutes=10))
    eventually(lambda: home.gateway.program(HomeDispatch).schedule, home.exchange)
    yield home
    home.stop()


def test_no_command_outlasts_its_schedule_if_the_gateway_dies(scheduled):
    scheduled.run(10)
    assert scheduled.command("battery").expires == NOW + 10 * MINUTE


def test_a_clock_that_is_set_back_lengthens_no_schedule_and_counts_no_minute_twice(scheduled):
    scheduled.run(8)
    scheduled.now -= 4 * MINUTE
    scheduled.run(5)
    assert scheduled.gateway.program(HomeDispatch).schedule is None
    assert [reading.start for reading in scheduled.store.unsent(99, True)] == [NOW + at * MINUTE for at in range(8)]


def test_a_clock_that_was_confirmed_is_doubted_when_it_jumps_ahead(tmp_path):
    watch = ClockWatch(Store(IN_MEMORY), lambda: None, tmp_path / "none", steady=lambda: 0)
    watch.vouch(NOW)
    assert "it has jumped by +1440 minutes" in watch.doubt(NOW + timedelta(days=1))
    assert watch.doubt(NOW) == ""


@pytest.mark.parametrize("can_ask", [False, True])
def test_a_clock_that_nobody_has_confirmed_may_jump_only_where_there_is_no_aggregator_to_ask(can_ask, tmp_path):
    watch = ClockWatch(Store(IN_MEMORY), lambda: None, tmp_path / "none", steady=lambda: 0, can_ask=can_ask)
    assert watch.doubt(NOW) == ""
    later = NOW + timedelta(hours=1)
    assert bool(watch.doubt(later)) == can_ask
    watch.vouch(later)
    assert watch.doubt(later) == ""


def test_a_battery_stops_short_of_its_limit_when_the_gateway_dies_just_before_it(tmp_path):
    home = RunningHome(tmp_path, devices={"battery": BATTERY | {"soc": 0.888, "max_soc": 0.9, "final_soc": 0.9}})
    home.gateway.decider.decide = lambda *_: replace(NO_DECISION, wishes_kw={"battery": 4})
    home.run(1)
    assert home.command_kw == pytest.approx(4)
    home.devices.advance(NOW + 10 * MINUTE)
    assert not home.broke_limit
