"""Groups' limits at the simulated meters, with real gateways."""

from dataclasses import replace

import numpy as np
import pytest

from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import DispatchRequest
from fleet_sim.runs.results import Case
from fleet_sim.simulation.lockstep import lockstep
from fleet_sim.simulation.scenario import load_world
from hearth_runtime.errors import InputError
from tests.support.scenarios import citylearn_scenario, small_demo

pytestmark = pytest.mark.long


def run(world, broker, request=None):
    with lockstep(world, broker) as fleet:
        if request:
            fleet.aggregator.programmes.of(Dispatch).submit(request, fleet.now)
        fleet.run_until(world.end)
    return Case(world, fleet.truths)


def shortened(world, start_hour, hours):
    return replace(world, scenario=world.scenario.model_copy(update={"start_hour": start_hour, "hours": hours}))


def test_an_export_limit_holds_beside_an_idle_home_and_the_others_are_curtailed_alike_and_repaid(tmp_path, broker):
    path = citylearn_scenario(tmp_path, [[0.5] * 8760] * 4, fleet="idle_share = 0.25")
    text = path.read_text().replace('folder = "homes"', 'folder = "homes"\ncurtailable = true')
    path.write_text(text + "\n[groups.lane]\nhomes = 4\nexport_limit_kw = 9\n")
    for table in (tmp_path / "homes").glob("*.csv"):
        table.write_text(table.read_text().replace(",100\n", ",1000\n"))
    world = shortened(load_world(path, None, 1), 10, 4)
    world = replace(
        world, dwellings=[replace(each, devices={"roof": each.devices["roof"]}) for each in world.dwellings]
    )
    with lockstep(world, broker) as fleet:
        fleet.run_until(world.end)
        service, is_idle = fleet.aggregator, np.array([each.name in world.idle_homes for each in world.dwellings])
        trust = np.array([home.record.trust for home in service.fleet])
        for home in service.fleet:
            service.loop.call(service.settlement.settle_early, home.name, fleet.now)
        repaid = np.array([float(service.store.books.balance(home.name)) for home in service.fleet])
    lane = Case(world, fleet.truths).groups["lane"]
    assert 0.9 < lane.limit_shares.mean() < lane.worst_limit_share <= 1.02
    assert (trust[is_idle] < 0.2, *trust[~is_idle]) == (True, 1, 1, 1)
    curtailed_kw = np.array([4 + truth.power_kw["roof"] for truth in fleet.truths])
    means_kw, lost = curtailed_kw.mean(axis=1)[~is_idle], curtailed_kw @ world.prices()[1] / 4
    assert means_kw == pytest.approx([means_kw.mean()] * 3, rel=0.15)
    assert (repaid >= 0.95 * lost - 0.01).all()
    assert repaid.sum() <= 1.2 * lost.sum()


def test_a_limit_out_of_reach_makes_no_higher_peak_than_the_homes_alone(tmp_path, broker):
    world = shortened(load_world(small_demo(tmp_path, homes=3), None, 2), 15, 6)
    alone_kw, asked_kw = run(world, None).fleet_kw, run(world, broker, DispatchRequest(limit_kw=-3)).fleet_kw
    assert (asked_kw > -3).mean() > 0.5
    assert asked_kw.max() <= alone_kw.max() + 0.1
    assert asked_kw.mean() < alone_kw.mean()


def test_groups_cannot_hold_more_homes_than_there_are(tmp_path):
    (path := small_demo(tmp_path, homes=3)).write_text(path.read_text() + "\n[groups.lane]\nhomes = 4\n")
    with pytest.raises(InputError, match="hold 4 homes, and the scenario has only 3"):
        load_world(path, None, 1)
