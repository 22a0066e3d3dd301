"""The three example homes in `plan`, in `backtest`, as simulated homes, and in what they offer a fleet."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from edge_agent.cli.what_if.plan import plan_series
from edge_agent.cli.what_if.replay import in_normal_mode, under_gateway
from edge_agent.cli.what_if.series import read_series
from edge_agent.drivers.simulated.catalogue import drawn_interfaces
from edge_agent.drivers.simulated.surroundings import Day
from edge_agent.home.settings import HomeSettings
from edge_agent.programs.dispatch.offers import make_offer
from edge_agent.snapshot import GRID
from tests.support.homes import RunningHome
from tests.support.system import ROOT

EXAMPLES = pytest.mark.parametrize("name", ["germany", "britain", "australia"])


def tables_of(name):
    return tomllib.loads((ROOT / "examples" / f"{name}.toml").read_text("utf-8")) | {
        "home_assistant": {"token": "unused"}
    }


@pytest.mark.long
@EXAMPLES
def test_a_plan_and_a_replay_cost_less_than_the_home_alone(name):
    home = HomeSettings.model_validate(tables_of(name) | {"timezone": "Europe/Berlin"})
    series = read_series(ROOT / "examples" / "day.csv", home)
    series = replace(series, outdoor_c=series.outdoor_c + 28) if name == "australia" else series
    planned, replayed, alone = plan_series(home, series), under_gateway(home, series), in_normal_mode(home, series)
    assert (planned.warnings, replayed.warnings) == ((), ())

    def cost(outcome):
        """A running gateway ends the day with charge for the next."""
        kept = (
            home.devices[each].worth_kept(outcome.power_kw[each], series.hours, series.refill_price)
            for each in batteries
        )
        return outcome.bill - sum(kept)

    batteries = home.having(lambda device: device.storage)
    assert max(cost(planned), cost(replayed)) < cost(alone)
    assert planned.power_kw[GRID].max() <= home.grid.limits_kw[1]


@EXAMPLES
def test_a_simulated_one_is_steered_in_the_ways_that_it_names_and_offers_what_its_circuits_allow(tmp_path, name):
    tables = tables_of(name) | {"tariff": {"export_price": 0}, "timezone": "UTC"}
    interfaces = drawn_interfaces(HomeSettings.model_validate(tables), [1])
    outdoor_c = np.full(1440, 30.0 if name == "australia" else 3.0)
    home = RunningHome(
        tmp_path, lambda _: Day(np.ones(1440), np.zeros(1440), outdoor_c), interfaces=interfaces, **tables
    )
    home.run(20)
    named = {device: table["steering"] for device, table in tables["drivers"].items() if "steering" in table}
    assert (
        named.items()
        <= {device: state.measured.access.steering for device, state in home.gateway.snapshot.devices.items()}.items()
    )
    assert (home.devices.drivers.warnings(), home.broke_limit) == ([], False)
    assert "battery" not in named or home.power_kw("battery") > 3
    offer = make_offer(home.gateway.decider.plan, home.gateway.decider.outlook, flexible=True)
    assert len(offer.storages) >= len(named)
    assert min(max(offer.down_kw), max(offer.up_kw)) > 1
