"""`check --try` on a virtual clock: its verdicts, and the limits that it keeps."""

import pytest

from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.drivers.control.journal import Journal
from tests.support.hybrid_inverter import BY_POWER, MODE, MOST_OUT, POWER, REMOTE, Physics, VirtualHome, option
from tests.support.inverter_entities import ON, number, sensor


def steady(load_kw, **more):
    return Physics(lambda _: load_kw, **more)


def assert_normal(home, folder):
    assert (home[MODE], float(home[MOST_OUT]), home[REMOTE], Journal(folder).holds) == ("Auto", 4200, "off", {})


@pytest.mark.parametrize(("driver", "late_seconds"), [({}, 1), ({}, 30), (BY_POWER, 1)])
def test_each_mode_of_a_sound_battery_works(tmp_path, driver, late_seconds):
    home = VirtualHome(tmp_path, driver=driver, late_seconds=late_seconds)
    said = home.tried()
    assert [words[:2] for words in said.values()] == ["ok"] * 3, said
    assert said["charge"] == (
        "ok charge at 1.50 kW: it works. The battery went from discharging 0.80 kW to charging 1.50 kW, "
        "and the meter from 0 kW to importing 2.30 kW"
    )
    assert_normal(home, tmp_path)


@pytest.mark.parametrize(
    ("physics", "mode", "words"),
    [
        (Physics(gains={"Charge": None}), "charge", "it did nothing"),
        (Physics(gains={"Discharge": None}), "discharge", "it did nothing"),
        (Physics(ignores_hold=True), "hold", "it did nothing"),
        (Physics(gains={"Charge": 0.5}), "charge", "the power is wrong"),
        (Physics(gains={"Discharge": 2}), "discharge", "the power is wrong"),
        (Physics(gains={"Charge": -1}), "charge", "the sign is reversed"),
        (Physics(gains={"Discharge": -1}), "discharge", "the sign is reversed"),
        (steady(0, battery_sign=-1), "charge", "sensor counts the wrong way round. Change invert under [drivers.batt"),
        (Physics(battery_sign=-1), "hold", "the meter moved the wrong way"),
        (Physics(meter_sign=-1), "hold", "the meter moved the wrong way"),
        (Physics(meter_sign=0), "hold", "the meter moved by 0.00 kW"),
        (steady(0, battery_sign=0), "charge", "the battery's own sensor does not"),
        (Physics(never_leaves="Charge"), "normal", "stayed at that power"),
    ],
)
def test_a_fault_fails_its_own_mode_and_no_other(tmp_path, physics, mode, words):
    home = VirtualHome(tmp_path, physics)
    said = home.tried()
    assert [each for each in said if said[each].startswith("FAIL")] == [mode], said
    assert words in said[mode]
    assert home.trial.is_stuck == (mode == "normal")
    assert_normal(home, tmp_path)


@pytest.mark.parametrize(
    ("physics", "soc", "mode", "words"),
    [
        (steady(0), 50, "hold", "cannot tell now: the battery was idle anyway"),
        (steady(-2), 50, "hold", "cannot tell now: the battery stored a surplus"),
        (steady(0, most_charge_kw=0), 100, "charge", "no room for it within the top of its range, 100%, at 100% full"),
        (steady(0, most_charge_kw=0.4), 95, "charge", "cannot tell now: the battery is nearly full"),
        (steady(0), 11, "discharge", "no room for it within the bottom of its range, 10%"),
        (Physics(lambda seconds: 0.8 + 2 * (seconds % 6 < 3)), 50, "charge", "the household's load moved by"),
    ],
)
def test_it_says_when_the_moment_cannot_tell(tmp_path, physics, soc, mode, words):
    said = VirtualHome(tmp_path, physics, {"sensor.inverter_soc": sensor(soc, "%")}).tried()
    assert (said[mode][:4], words in said[mode]) == ("note", True), said
    assert not any(each.startswith("FAIL") for each in said.values()), said


def test_a_load_that_runs_only_during_a_mode_does_not_fail_it(tmp_path):
    home = VirtualHome(tmp_path)
    home.physics.load_kw = lambda _: 2.8 if home[MOST_OUT] == 0 else 0.8
    assert home.tried()["hold"].startswith("note hold: cannot tell now: the meter moved by 2.80 kW")


DIMMED = {"devices": ["battery"], "draw_from": {"entity": "binary_sensor.dimmed", "on_kw": 0}}
FULL_POWER = {"modes": {"charge": [option("Charge")]}, "grid": {"import_limit_kw": 4}}


@pytest.mark.parametrize(
    ("load_kw", "settings", "mode", "cause"),
    [
        (0.8, {"battery": {"charge_from_grid": False}}, "charge", "charge_from_grid = false"),
        (0, {"battery": {"export_to_grid": False}}, "discharge", "export_to_grid = false"),
        (0, {"battery": {"max_soc": 0.51}}, "charge", "the top of its range"),
        (0, {"battery": {"reserve_soc": 0.5}}, "discharge", "the bottom of its range"),
        (0, {"grid": {"export_limit_kw": 0}}, "discharge", "the grid's limit"),
        (3, {"grid": {"import_limit_kw": 2}}, "hold", "the grid's limit"),
        (3.6, {"grid": {"fuse_a": 16, "phases": 1}}, "charge", "the main fuse"),
        (0, {"circuits": {"dimming": DIMMED}}, "charge", "the circuit dimming"),
        (0, FULL_POWER, "charge", "it runs only at 5 kW, and there is no room for it within the grid's limit"),
    ],
)
def test_a_mode_that_would_break_a_limit_is_skipped(tmp_path, load_kw, settings, mode, cause):
    home = VirtualHome(tmp_path, steady(load_kw), {"binary_sensor.dimmed": ON}, **settings)
    said = home.tried()
    assert (said[mode].startswith(f"note {mode}: not tried"), cause in said[mode]) == (True, True), said
    assert {"hold": {"value": 0}}.get(mode, {"option": mode.title()}) not in [call.fields for call in home.calls]


def test_a_battery_that_may_not_trade_is_tried_within_the_surplus_or_the_load(tmp_path):
    rules = {"battery": {"charge_from_grid": False, "export_to_grid": False}}
    noon, night = VirtualHome(tmp_path, steady(-2), **rules), VirtualHome(tmp_path, steady(2), **rules)
    assert noon.tried()["charge"].startswith("ok charge at 1.00 kW")
    assert night.tried()["discharge"].startswith("ok discharge at 1.00 kW")
    assert max(meter_kw for _, meter_kw in noon.powers_kw) == min(meter_kw for _, meter_kw in night.powers_kw) == 0


def test_the_power_keeps_to_the_fullest_phase_and_to_the_charge_curve(tmp_path):
    currents = {f"sensor.l{at}": sensor(amps, "A") for at, amps in enumerate((-6, 15, -9))}
    meter = {"grid": {"power": "sensor.inverter_grid", "currents": list(currents)}}
    fused = VirtualHome(tmp_path, steady(0), currents, drivers=meter, grid={"fuse_a": 16})
    assert fused.tried()["charge"].startswith("ok charge at 0.50 kW")
    assert VirtualHome(tmp_path, battery={"charge_curve": [[0.4, 1]]}).tried()["charge"].startswith("ok charge at 1.00")


def test_a_mode_ends_within_seconds_when_a_load_takes_its_room(tmp_path):
    home = VirtualHome(tmp_path, grid={"import_limit_kw": 3}, modes={"hold": [], "discharge": []})
    home.physics.load_kw = lambda seconds: 2.5 if seconds > 14 else 0.8
    assert "ended early, to keep to the grid's limit" in home.tried()["charge"]
    assert 0 < sum(meter_kw > 3 for _, meter_kw in home.powers_kw) / 4 <= 3
    assert_normal(home, tmp_path)


def test_a_control_that_does_not_take_its_call_fails(tmp_path):
    home = VirtualHome(tmp_path, shown={POWER: number(100, 0, 5000)})
    home.deaf = {POWER}
    said = home.tried()
    assert (said["charge"][:4], "not tried" in said["discharge"]) == ("FAIL", True), said
    assert_normal(home, tmp_path)


def test_a_change_by_hand_ends_the_trial_and_stays(tmp_path):
    home = VirtualHome(tmp_path)

    def interfere():
        if home.seconds == 15:
            home[MOST_OUT] = 3000

    home.each_step = interfere
    said = home.tried()
    assert ("someone else" in said["hold"], "not tried" in said["charge"], home[MOST_OUT]) == (True, True, 3000)


def test_the_next_start_undoes_a_trial_that_crashed(tmp_path):
    home = VirtualHome(tmp_path)
    home.each_step = lambda: home[MOST_OUT] == 0
    assert (home.tried(), home[MOST_OUT]) == ({}, 0)
    assert HomeDrivers(home.home, tmp_path, connections={"home_assistant": home}).release(1) == []
    assert_normal(home, tmp_path)
