"""`hearth-sim run`, as a user calls it."""

import json
from dataclasses import replace

import pytest
from playwright.sync_api import sync_playwright

from edge_agent.drivers.simulated.interface import Interface
from edge_agent.drivers.steering.base import Scale
from edge_agent.drivers.steering.power_level import PowerLevel
from fleet_sim.runs.results import Case, Results
from fleet_sim.simulation.lockstep import lockstep
from fleet_sim.simulation.scenario import load_world
from fleet_sim.support.scratch import free_port
from tests.support.scenarios import small_demo
from tests.support.system import QUIET_BROWSER, call_script, eventually, program, run_script

pytestmark = pytest.mark.xdist_group("one run")
WITH_CHP = "[grid]", "[homes.shares]\nchp = 0.3\n[grid]"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    small_demo(folder, homes=4, chp=WITH_CHP, length=("days = 1", "hours = 2"))
    return folder


def figures_of_run(folder, *flags):
    done = run_script("hearth-sim", "run", "scenario.toml", "--json", *flags, cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "ERROR" not in done.stderr
    # The peak of a run of two hours is a limit that the rest of the day cannot keep.
    figures, alarms = json.loads(done.stdout), done.stderr.count("WARNING alarm:")
    assert (done.stderr.count("WARNING"), alarms > 0) == (alarms, figures["alarms"] > 0)
    return figures


@pytest.fixture(scope="module")
def figures(folder):
    return figures_of_run(folder)


@pytest.mark.long
def test_homes_herd_alone_and_keep_most_of_the_saving_under_the_limit(tmp_path):
    figures = figures_of_run(small_demo(tmp_path, homes=4, chp=WITH_CHP).parent)
    uncontrolled, alone, coordinated = (figures[case] for case in ("uncontrolled", "alone", "coordinated"))
    assert "17" <= uncontrolled["peak_time"][11:13] <= "21"
    assert figures["fleet_limit_kw"] <= uncontrolled["peak_kw"] < alone["peak_kw"] / 1.2
    assert coordinated["peak_kw"] <= 1.02 * figures["fleet_limit_kw"]
    assert uncontrolled["cost"] - coordinated["cost"] >= 0.9 * (uncontrolled["cost"] - alone["cost"]) > 0
    assert (figures["homes"], figures["limit_violations"]) == (4, 0)
    assert figures["onnx_inferences"] > 0


def test_a_battery_that_is_never_told_to_discharge_is_counted_as_missed_commands(tmp_path, monkeypatch):
    def missed():
        with lockstep(world, None) as fleet:
            fleet.run_until(world.end)
        return Results(world, None, None, *[Case(world, fleet.truths)] * 3).commands_missed

    changes = {"hour": ("start_hour = 12", "start_hour = 18"), "length": ("days = 1", "hours = 1")}
    world = load_world(small_demo(tmp_path, homes=2, **changes), None, 1)
    battery = world.dwellings[0].devices["battery"].model_copy(update={"soc": 0.9})
    number = Interface("power", Scale("W", -5000, 5000, 10), 0.0, 0.001, lag_seconds=8)
    world.dwellings[0] = replace(world.dwellings[0], devices={"battery": battery}, interfaces={"battery": number})
    assert missed() == 0
    setting = PowerLevel.setting
    monkeypatch.setattr(PowerLevel, "setting", lambda *given: (max(setting(*given)[0], 0.0),))
    assert missed() > 0


@pytest.mark.long
def test_mosquitto_gives_the_same_figures_and_is_left_clean(folder, figures, mosquitto, connect):
    assert figures_of_run(folder, "--broker", mosquitto.address) == figures
    latecomer = connect(mosquitto.address, "#")
    latecomer.publish("marker", b"1")
    assert eventually(lambda: latecomer.received) == [("marker", b"1")]


@pytest.mark.long
def test_the_report_draws_the_runs_figures_with_no_network(folder, figures):
    report, requests, errors = (folder / "hearthgrid-report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET_BROWSER)
        page = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(report)
        page.wait_for_selector("#home-chart .scatterlayer .trace", state="attached")
        lines = "document.getElementById('fleet-chart').calcdata"
        peaks = page.evaluate(f"Object.fromEntries({lines}.map(c => [c[0].trace.name, Math.max(...c.map(p => p.y))]))")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert (requests, errors) == ([report], [])
    assert "import price" in peaks
    for case in "uncontrolled", "alone", "coordinated":
        assert peaks[case] == pytest.approx(figures[case]["peak_kw"], abs=0.001)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.toml"], "missing.toml: No such file"),
        (["scenario.toml", "--report", "nowhere/r.html"], "nowhere/r.html: cannot be written"),
        (["scenario.toml", "--broker", "mqtt://127.0.0.1:{port}"], "cannot connect to the broker"),
    ],
)
def test_bad_input_exits_2_with_the_cause(folder, arguments, words):
    done = call_script("hearth-sim", "run", *(text.format(port=free_port()) for text in arguments), cwd=folder)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
