"""`init` finds each inverter from its integration's entities, and writes only calls that will work."""

import pytest

from edge_agent.setup.preset import presets
from tests.support.init_runs import run_init
from tests.support.inverter_entities import INSTALLED, OFF, SOC, SUNGROW, Installed, number, select, sensor
from tests.support.system import ROOT

STOP = "stop_forcible_charge batteries0"
TRIGGER, REPEAT = "press remotecontrol_trigger_mode_1_7", "remotecontrol_autorepeat_duration_mode_1_9 {seconds}"
REMOTE, TIMEOUT = "remotecontrol_power_control_mode_1", "storage_command_timeout {seconds}"
CHARGE_LIMIT, DISCHARGE_LIMIT = "battery_charge_power_limit", "battery_discharge_power_limit"
GIVENERGY_SLOTS = "charge_{}_time_slot_1", "discharge_{}_time_slot_1", "battery_pause_{}_time_slot"
GIVENERGY_DAY = [[f"{slot.format('start')} 00:00:00", f"{slot.format('end')} 23:59:00"] for slot in GIVENERGY_SLOTS]
CALLS = {
    "sungrow": {
        "normal": [
            "ems_mode Self-consumption mode (default)",
            "battery_forced_charge_discharge Stop (default)",
            "battery_max_discharge_power {found}",
            "battery_forced_charge_discharge_power {found}",
        ],
        "hold": ["battery_max_discharge_power 10"],
        **{
            way: [
                "battery_forced_charge_discharge_power {power_w}",
                f"battery_forced_charge_discharge Forced {way}",
                "ems_mode Forced mode",
            ]
            for way in ("charge", "discharge")
        },
    },
    "huawei": {
        "normal": [STOP, "batteries_maximum_discharging_power {found}"],
        "hold": [STOP, "batteries_maximum_discharging_power 0"],
        "charge": ["forcible_charge batteries0 {power_w} {minutes}"],
        "discharge": ["forcible_discharge batteries0 {power_w} {minutes}"],
    },
    "solaredge": {
        "normal": [
            "storage_command_mode Maximize Self Consumption",
            "storage_charge_limit {found}",
            "storage_discharge_limit {found}",
        ],
        "hold": [TIMEOUT, "storage_command_mode Maximize Self Consumption", "storage_discharge_limit 0"],
        "charge": [TIMEOUT, "storage_charge_limit {power_w}", "storage_command_mode Charge from Solar Power and Grid"],
        "discharge": [
            TIMEOUT,
            "storage_discharge_limit {power_w}",
            "storage_command_mode Discharge to Maximize Export",
        ],
    },
    "fronius": {
        "normal": [
            f"turn_off {DISCHARGE_LIMIT}ing",
            f"turn_off {CHARGE_LIMIT}ing",
            f"{DISCHARGE_LIMIT} {{found}}",
            f"{CHARGE_LIMIT} {{found}}",
        ],
        "hold": [f"turn_off {CHARGE_LIMIT}ing", f"{DISCHARGE_LIMIT} 0", f"turn_on {DISCHARGE_LIMIT}ing"],
        "charge": [f"turn_off {CHARGE_LIMIT}ing", f"{DISCHARGE_LIMIT} -100", f"turn_on {DISCHARGE_LIMIT}ing"],
        "discharge": [f"turn_off {DISCHARGE_LIMIT}ing", f"{CHARGE_LIMIT} -100", f"turn_on {CHARGE_LIMIT}ing"],
    },
    "fronius_modbus": {
        "normal": ["storage_control_mode Auto"],
        "hold": ["storage_control_mode Block Discharging"],
        "charge": ["storage_control_mode Charge from Grid", "grid_charge_power {power_w}"],
        "discharge": ["storage_control_mode Discharge to Grid", "grid_discharge_power {power_w}"],
    },
    "goodwe": {
        "normal": ["ems_mode auto", "ems_power_limit {found}"],
        "hold": ["ems_power_limit 0", "ems_mode charge_pv"],
        "charge": ["ems_power_limit {power_w}", "ems_mode charge_battery"],
        "discharge": ["ems_power_limit {power_w}", "ems_mode discharge_battery"],
    },
    "solax": {
        "normal": [f"{REMOTE} Disabled", TRIGGER],
        "hold": [f"{REMOTE} Enabled No Discharge", REPEAT, TRIGGER],
        **{
            way: [f"remotecontrol_active_power_mode_1 {power}", f"{REMOTE} Enabled Battery Control", REPEAT, TRIGGER]
            for way, power in (("charge", "{power_w}"), ("discharge", "-{power_w}"))
        },
    },
    "solis": {
        "normal": ["solis_dispatch_stop"],
        "hold": ["solis_dispatch battery_hold {minutes}"],
        "charge": ["solis_dispatch battery_charge {power_w} True {max_percent} {minutes}"],
        "discharge": ["solis_dispatch battery_discharge {power_w} {min_percent} {minutes}"],
    },
    "deye": {"normal": ["battery_max_discharging_current {found}"], "hold": ["battery_max_discharging_current 0"]},
    "foxess": {
        "normal": ["work_mode Self Use", "force_charge_power {found}", "force_discharge_power {found}"],
        "hold": ["work_mode Back-up"],
        "charge": ["force_charge_power {power_kw}", "work_mode Force Charge"],
        "discharge": ["force_discharge_power {power_kw}", "work_mode Force Discharge"],
    },
    "givenergy": {
        "normal": [
            "turn_off enable_charge_schedule",
            "turn_off enable_discharge_schedule",
            "turn_on eco_mode",
            "battery_pause_mode {found}",
            "target_soc {found}",
            *(f"{slot.format(end)} {{found}}" for slot in GIVENERGY_SLOTS for end in ("start", "end")),
        ],
        "hold": [*GIVENERGY_DAY[2], "battery_pause_mode PauseDischarge"],
        "charge": [*GIVENERGY_DAY[0], "target_soc {max_percent}", "turn_on enable_charge_schedule"],
        "discharge": [*GIVENERGY_DAY[1], "turn_off eco_mode", "turn_on enable_discharge_schedule"],
    },
    "victron": {
        mode: [f"settings_ess_batterylife_minimumsoc {value}"]
        for mode, value in (("normal", "{found}"), ("hold", "{soc_percent}"), ("charge", "{max_percent}"))
    },
    "powerwall": {"normal": ["operation_mode self_consumption"], "charge": ["operation_mode backup"]},
}
PREFIXES = "solaredge_i1_ symo_gen24_ byd_battery_box_ goodwe_ solax_ inverter_ givtcp_fd1234g567_ victron_ my_home_"
CAR = Installed(
    "volkswagen",
    {
        "car": {
            "sensor.id3_state_of_charge": sensor(80, "%"),
            "device_tracker.id3_position": ("home", {"source_type": "gps"}),
        }
    },
)


def in_short(call):
    data = dict(call)
    service, entity = data.pop("service").partition(".")[2], data.pop("entity_id", "").partition(".")[2]
    for prefix in PREFIXES.split():
        entity = entity.removeprefix(prefix)
    words = ["" if service in ("select_option", "set_value") else service, entity, *map(str, data.values())]
    return " ".join(filter(None, words))


def modes_in(home):
    return {mode: list(map(in_short, calls)) for mode, calls in home["drivers"]["battery"].get("modes", {}).items()}


def reading_kw(driver, entities):
    def kw(key):
        state, attributes = entities[driver[key]]
        return state / {"W": 1000, "kW": 1}[attributes["unit_of_measurement"]]

    return (kw("power") - (kw("power_out") if "power_out" in driver else 0)) * (-1 if driver["invert"] else 1)


@pytest.mark.parametrize("name", sorted(presets()))
def test_a_preset_is_found_with_its_signs_and_its_calls(tmp_path, name):
    home = run_init(tmp_path, INSTALLED[name], CAR)
    drivers, entities = home["drivers"], INSTALLED[name].entities
    assert (drivers["battery"]["steering"], modes_in(home)) == ("mode", CALLS[name])
    assert entities[drivers["battery"]["soc"]] == SOC
    missing = {"solaredge": {"solar"}, "victron": {"solar", "grid"}}.get(name, set())
    assert {key: reading_kw(driver, entities) for key, driver in drivers.items() if "power" in driver} == {
        key: kw for key, kw in (("battery", 2), ("solar", 3), ("grid", -0.5)) if key not in missing
    }
    assert f"`{name}.toml`" in (ROOT / "docs/inverters.md").read_text()


@pytest.mark.parametrize("name", sorted(presets().keys() - {"huawei"}))
def test_a_preset_is_found_by_names_where_the_token_may_not_ask_for_devices(tmp_path, name):
    assert modes_in(run_init(tmp_path, INSTALLED[name], CAR, is_admin=False)) == CALLS[name]


def test_calls_that_need_a_device_are_not_written_without_its_id(tmp_path, capsys):
    battery = run_init(tmp_path, INSTALLED["huawei"], is_admin=False)["drivers"]["battery"]
    assert (battery["soc"], battery.keys() & {"steering", "modes"}) == ("sensor.batteries_state_of_capacity", set())
    assert "needs the device's id" in capsys.readouterr().out


FORCED_POWER, GIV = "number.battery_forced_charge_discharge_power", "givtcp_fd1234g567"


@pytest.mark.parametrize(
    ("name", "entity", "shown", "kept", "reason"),
    [
        ("sungrow", FORCED_POWER, None, "hold", f"no entity {FORCED_POWER}"),
        ("sungrow", FORCED_POWER, ("unavailable", {"restored": True}), "hold", f"no entity {FORCED_POWER}"),
        ("sungrow", FORCED_POWER, number(0, 0, 5, "kW"), "hold", "is not in W"),
        ("sungrow", "number.battery_max_discharge_power", number(500, 100, 5000), "charge discharge", "set to 10"),
        ("sungrow", "number.battery_max_discharge_power", number("unavailable", 10, 5000), "charge discharge", "unav"),
        ("sungrow", "select.ems_mode", select("Self-consumption mode (default)"), "hold", "no option 'Forced mode'"),
        ("sungrow", "select.ems_mode", select("Forced mode"), "", "no option 'Self-consumption"),
        ("huawei", "switch.batteries_charge_from_grid", OFF, "hold discharge", "shows 'off'"),
        ("solaredge", "select.solaredge_i1_storage_control_mode", select("Time of Use"), "", "'Remote Control'"),
        ("solax", "number.solax_remotecontrol_active_power_mode_1", number(0, 0, 6000), "hold charge", "no negative"),
        ("solis", "sensor.solis_s6_eh1p_remote_dispatch_capability", (0, {}), "", "where 43605 is needed"),
        ("powerwall", "switch.my_home_allow_charging_from_grid", OFF, "", "only measured"),
    ],
)
def test_a_mode_that_would_not_work_is_left_out_with_the_reason(tmp_path, capsys, name, entity, shown, kept, reason):
    modes = modes_in(run_init(tmp_path, INSTALLED[name].changed({entity: shown})))
    assert list(modes) == (["normal", *kept.split()] if kept else [])
    assert reason in capsys.readouterr().out


def test_a_mode_whose_action_is_missing_is_left_out(tmp_path):
    huawei = Installed("huawei_solar", INSTALLED["huawei"].devices, ("stop_forcible_charge", "forcible_charge"))
    assert list(modes_in(run_init(tmp_path, huawei))) == ["normal", "hold", "charge"]


def test_an_inverter_with_no_pause_mode_is_held_by_its_rate_and_a_running_schedule_is_named(tmp_path, capsys):
    changes = {f"select.{GIV}_battery_pause_mode": None, f"switch.{GIV}_enable_charge_schedule": ("on", {})}
    modes = modes_in(run_init(tmp_path, INSTALLED["givenergy"].changed(changes)))
    assert modes["hold"] == ["battery_discharge_rate 0"]
    assert [call for call in modes["normal"] if call.startswith("battery")] == ["battery_discharge_rate {found}"]
    assert f"Set switch.{GIV}_enable_charge_schedule to 'off'" in capsys.readouterr().out


def test_a_like_name_from_another_integration_is_not_taken(tmp_path):
    others = Installed("shelly", {"plug": {"sensor.battery_power": sensor(7)}})
    foxess = Installed("foxess_modbus", {"inverter": {"sensor.battery_level": SOC}})
    goodwe = INSTALLED["goodwe"].changed({"sensor.goodwe_battery_power": None})
    goodwe.devices["inverter"]["sensor.battery_power_2"] = sensor(-2000)
    assert run_init(tmp_path, others, foxess, goodwe)["drivers"]["battery"]["power"] == "sensor.battery_power_2"


def test_two_inverters_are_not_mixed(tmp_path):
    first = INSTALLED["goodwe"]
    second = Installed("goodwe", {"inverter": {f"{entity}_2": shown for entity, shown in first.entities.items()}})
    battery = run_init(tmp_path, first, second, answers={"your home battery": [False, True]})["drivers"]["battery"]
    called = {call["entity_id"] for calls in battery["modes"].values() for call in calls}
    assert called | {battery["power"], battery["soc"]} <= second.entities.keys()


def test_an_action_with_no_target_is_not_used_beside_a_second_inverter(tmp_path):
    first = INSTALLED["solis"]
    entities = {entity.replace("s6_eh1p", "garage"): shown for entity, shown in first.entities.items()}
    assert modes_in(run_init(tmp_path, first, Installed("solis_modbus", {"inverter": entities}, first.services))) == {}


def test_a_hybrid_gets_its_ratings_its_meters_currents_a_circuit_and_no_export(tmp_path):
    home = run_init(tmp_path, INSTALLED["sungrow"], answers={"Its charging power": ["7", "4.5"]})
    wanted = {"capacity_kwh": 9.6, "charge_kw": 4.5, "discharge_kw": 4.2, "charge_from_grid": True}
    assert home["devices"]["battery"].items() >= (wanted | {"export_to_grid": False}).items()
    assert home["circuits"] == {"inverter": {"devices": ["solar", "battery"], "draw_kw": 8, "feed_kw": 8}}
    assert home["drivers"]["grid"]["currents"] == [f"sensor.meter_phase_{phase}_current" for phase in "abc"]


def test_an_inverters_own_currents_are_not_taken_for_the_meters(tmp_path):
    sungrow = INSTALLED["sungrow"].changed({entity: None for entity in SUNGROW if "meter_phase" in entity})
    assert "currents" not in run_init(tmp_path, sungrow)["drivers"]["grid"]


def test_the_owner_may_decline_the_steering_and_answer_otherwise(tmp_path):
    answers = {"Steer it": False, "charge from the grid": False, "export to the grid": True}
    home = run_init(tmp_path, INSTALLED["powerwall"], answers=answers)
    assert home["devices"]["battery"].items() >= {"charge_from_grid": False, "export_to_grid": True}.items()
    assert (home["drivers"]["battery"].keys() & {"steering", "modes"}, "circuits" in home) == (set(), False)
