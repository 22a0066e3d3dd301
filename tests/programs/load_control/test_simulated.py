"""The heat-wave example and the study, as a user runs them."""

import json

import pytest

from tests.support.system import ROOT, run_script

EXAMPLE = ROOT / "examples" / "heat-wave.toml"


def figures_of(folder, *arguments, seconds=240):
    done = run_script("hearth-sim", *arguments, "--json", cwd=folder, seconds=seconds)
    assert done.returncode == 0, done.stderr
    assert "ERROR" not in done.stderr
    return json.loads(done.stdout)


@pytest.mark.long
@pytest.mark.parametrize("method", ["stack", "hdde"])
def test_a_small_heat_wave(tmp_path, mosquitto, method):
    text = EXAMPLE.read_text().replace("count = 200", "count = 16").replace("start_hour = 12", "start_hour = 13")
    text = text.replace("hours = 6", "hours = 2").replace("start = 14:00:00", "start = 13:30:00")
    text = text.replace("minutes = 120", f'minutes = 45\nrecovery_minutes = 45\nmethod = "{method}"')
    (tmp_path / "s.toml").write_text(text)
    figures = figures_of(tmp_path, "run", "s.toml", "--broker", mosquitto.address)
    event = figures["event"]
    assert event["asked_kw"] > 3
    assert sum(event["delivered_kw"]) == pytest.approx(3 * event["asked_kw"], rel=0.15)
    assert (event["outside_band_k"], figures["limit_violations"]) == (0, 0)
    assert "event-chart" in (tmp_path / "hearthgrid-report.html").read_text()


@pytest.mark.full_size
def test_two_hundred_gateways_deliver_each_quarter_hour(tmp_path, mosquitto):
    event = figures_of(tmp_path, "run", EXAMPLE, "--broker", mosquitto.address, seconds=900)["event"]
    assert (event["units"], event["dropouts"]) == (200, 20)
    assert event["worst_error"] <= 0.05
    assert event["outside_band_k"] <= 0.2


@pytest.mark.long
def test_in_a_small_study_only_the_unguarded_methods_pass_the_limit(tmp_path):
    figures = figures_of(tmp_path, "study", "load-control", "--homes", 800, "--generations", 5)
    assert figures["homes_over_limit"] == figures["hdde"]["homes_over_limit"] == 0
    assert figures["hdde_by_group_means"]["homes_over_limit"] > 0
    assert figures["tracking_error"] < min(figures["hdde"]["tracking_error"], 0.02)
    assert figures["capacity_vs_hdde"] >= 1
    assert figures["default"]["rebound"] <= 1.2 < figures["raised_setpoints"]["rebound"]
    assert "comfort-chart" in (tmp_path / "load-control-study.html").read_text()
