"""`init` sets up the homes in examples/, and their relatives."""

from contextlib import closing
from datetime import UTC, datetime

import pytest

from tests.support.example_homes import (
    CAR,
    DAIKIN,
    EXAMPLE_URL,
    FORECAST_SOLAR,
    GO_E,
    HEAT_PUMP_SENSORS,
    OCTOPUS,
    PHONE,
    TIBBER,
    australia,
    britain,
    germany,
)
from tests.support.init_runs import HomeAssistantWithDevices, answer_init, run_init
from tests.support.inverter_entities import INSTALLED, OFF, Installed, named, number, select, sensor

FOUND_PRICES = {"Where do they come from": None}
WALLBOX = named("wallbox_", sensor__power=sensor(0), binary_sensor__plugged=OFF, number__current=number(16, 6, 16, "A"))


def set_up(folder, home):
    """The file's text, and the questions."""
    with closing(HomeAssistantWithDevices(*home.installed, config=home.config)) as ha:
        asked = answer_init(folder, {"Its address, or": ha.url, "access token": "a-token"} | home.answers)
    return (folder / "home.toml").read_text("utf-8").replace(ha.url, EXAMPLE_URL), " ".join(asked)


@pytest.mark.parametrize(
    ("home", "own_question"), [(germany, "§14a"), (britain, "Intelligent Octopus"), (australia, "demand charge")]
)
def test_an_example_is_what_init_writes_and_no_other_countrys_question_is_asked(tmp_path, home, own_question):
    text, asked = set_up(tmp_path, home())
    assert text == home().text
    assert [words for words in ("§14a", "Intelligent Octopus", "demand charge") if words in asked] == [own_question]


def test_all_reaches_what_does_not_seem_to_apply(tmp_path):
    others = Installed("", {"": {"binary_sensor.input_1": ("on", {}), "switch.plug": OFF}})
    answers = {
        "demand charge": True,
        "kW and month": "4.5",
        "does it count": ["7:10-19", "7am to 7pm"],
        "weekend too": False,
        "pool pump": True,
        "§14a": True,
        "may export": "5",
        "A number, an entity": ["1", "1", "switch.plug", "none", "binary_sensor.input_1"],
    }
    home = run_init(tmp_path, INSTALLED["goodwe"], others, answers=answers | {"main fuse": "none"}, asks_all=True)
    assert home["tariff"]["peak"]["periods"] == [{"start": "07:00", "end": "19:00", "days": "weekdays"}]
    assert home["circuits"]["dimming"]["draw_from"] == {"entity": "binary_sensor.input_1", "off_kw": 4.2}
    assert (home["grid"]["export_limit_kw"], home["drivers"]["pump"]["control"]) == (5, "switch.plug")


@pytest.mark.parametrize("state", ["off", "heat_cool", "fan_only"])
@pytest.mark.parametrize(("zone", "mode"), [("Australia/Sydney", "cool"), ("Europe/Berlin", "heat")])
def test_a_unit_that_shows_no_job_in_january_gets_the_seasons(tmp_path, monkeypatch, state, zone, mode):
    class January(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime(2027, 1, 15, tzinfo=UTC)

    monkeypatch.setattr("edge_agent.setup.heat_pump.datetime", January)
    daikin = DAIKIN.changed({"climate.lounge": (state, DAIKIN.entities["climate.lounge"][1])})
    pump = run_init(tmp_path, daikin, config={"time_zone": zone})["devices"]["heat_pump"]
    assert (pump["mode"], pump["reversible"]) == (mode, True)


@pytest.mark.parametrize(
    ("state", "attributes"), [("off", {"hvac_modes": ["off", "cool"]}), ("heat_cool", {"target_temp_low": 20})]
)
def test_a_unit_that_only_cools_or_keeps_a_range_is_not_reversible(tmp_path, state, attributes):
    unit = DAIKIN.changed({"climate.lounge": (state, DAIKIN.entities["climate.lounge"][1] | attributes)})
    pump = run_init(tmp_path, unit, answers={"used for": "cool"})["devices"]["cooling"]
    assert (pump["mode"], "reversible" in pump) == ("cool", False)


def test_a_tank_on_the_heat_pumps_own_device_shares_its_power_sensor(tmp_path):
    dial = {"min_temp": 15, "max_temp": 60, "current_temperature": 30}
    entities = {"climate.ecodan": ("heat", dial), "water_heater.ecodan": ("auto", dial), "sensor.heat_pump": sensor(0)}
    home = run_init(tmp_path, Installed("melcloud", {"unit": entities}))
    assert (home["devices"]["water"]["heated_by"], "power" in home["drivers"]["water"]) == ("heating", False)


@pytest.mark.parametrize("is_admin", [True, False])
def test_a_cars_level_is_never_a_phones_or_the_home_batterys(tmp_path, is_admin):
    others = INSTALLED["sungrow"], GO_E, PHONE
    assert "soc" not in run_init(tmp_path, *others, is_admin=is_admin)["drivers"]["car"]
    (tmp_path / "home.toml").unlink()
    assert run_init(tmp_path, *others, CAR, is_admin=is_admin)["drivers"]["car"]["soc"] == "sensor.id3_battery_level"


@pytest.mark.parametrize(
    ("controls", "keys"),
    [
        ({"select__charge_mode": select("Eco", "Fast", "Stopped")}, {"on_option": "Fast", "off_option": "Stopped"}),
        (
            dict.fromkeys(("button__restart", "button__resume_charging", "button__stop_charging"), ("unknown", {})),
            {"start": "button.wallbox_resume_charging", "stop": "button.wallbox_stop_charging"},
        ),
    ],
)
def test_a_charger_is_started_by_a_select_or_by_buttons(tmp_path, controls, keys):
    charger = Installed("", {"": WALLBOX | named("wallbox_", **controls)})
    assert run_init(tmp_path, charger)["drivers"]["car"].items() >= keys.items()


def test_a_select_that_cannot_stop_the_car_is_not_proposed(tmp_path):
    charger = Installed("", {"": WALLBOX | {"select.wallbox_led_mode": select("dim", "bright")}})
    assert "steering" not in run_init(tmp_path, charger)["drivers"]["car"]


def test_nord_pool_is_before_tax_and_in_its_own_currency(tmp_path):
    area = named(
        "nord_pool_se3_", sensor__current_price=sensor(1, "SEK/kWh"), sensor__daily_average=sensor(1, "SEK/kWh")
    )
    nord_pool = Installed("nordpool", {"se3": area}, ("get_prices_for_date",))
    home = run_init(tmp_path, nord_pool, INSTALLED["goodwe"], answers=FOUND_PRICES | {"Fees": "0.6", "Tax": "25"})
    feed = {"source": "home-assistant", "entity": "sensor.nord_pool_se3_current_price", "includes_tax": False}
    assert home["tariff"].items() >= {"currency": "SEK", "tax_rate": 0.25, "feed": feed}.items()
    assert home["devices"]["battery"]["wear_cost"] == 0.35


def test_a_market_in_euros_makes_every_amount_euros(tmp_path):
    answers, config = FOUND_PRICES | {"Fees": "0.06", "Tax": "25"}, {"time_zone": "Europe/Stockholm", "currency": "SEK"}
    home = run_init(tmp_path, INSTALLED["goodwe"], answers=answers, config=config)
    assert (home["tariff"]["currency"], home["devices"]["battery"]["wear_cost"]) == ("EUR", 0.03)


def test_octopus_export_rates_are_the_export_feed(tmp_path):
    rates = {f"event.{OCTOPUS}{way}_current_day_rates": ("now", {"rates": []}) for way in ("", "_export")}
    tariff = run_init(tmp_path, Installed("octopus_energy", {"meter": rates}), answers=FOUND_PRICES)["tariff"]
    assert [tariff[key]["entity"] for key in ("feed", "export_feed")] == list(rates)


def test_fixed_prices_by_the_time_of_day_in_the_countrys_currency(tmp_path):
    answers = {"Where do they come from": "periods", "another price": "0:30-5.30", "Their price": "8.5p"}
    tariff = run_init(tmp_path, PHONE, answers=answers, config={"time_zone": "Europe/London", "currency": "EUR"})[
        "tariff"
    ]
    assert (tariff["currency"], tariff["periods"]) == (
        "GBP",
        [{"start": "00:30", "end": "05:30", "import_price": 0.085}],
    )


def test_an_integration_that_lacks_its_action_is_not_proposed_and_the_roof_is_asked_for(tmp_path):
    old = (Installed(each.integration, each.devices) for each in (TIBBER, FORECAST_SOLAR))
    answers = FOUND_PRICES | {"Open-Meteo": True, "itude": "50", "which way": "south-west", "Fees": "0.1", "Tax": "19"}
    home = run_init(tmp_path, *old, INSTALLED["goodwe"], answers=answers)
    assert home["tariff"]["feed"]["source"] == "energy-charts"
    assert home["devices"]["solar"] == {"kind": "pv", "peak_kw": 4, "azimuth": 225, "tilt": 30}


def test_an_immersion_heater_comes_before_a_boiler_that_may_burn_gas(tmp_path):
    entities = {"switch.boiler": OFF, "switch.immersion": OFF, "sensor.immersion_power": sensor(0)}
    assert run_init(tmp_path, Installed("", {"": entities}))["drivers"]["water"]["control"] == "switch.immersion"


@pytest.mark.parametrize("names", [("sg1", "sg2"), ("evu_sperre", "sg_ready_boost"), ("wp_sg_ready_a", "sgready_b")])
def test_sg_ready_contacts_are_told_apart_whatever_their_relays_are_called(tmp_path, names):
    relays = Installed("", {"": {f"switch.{name}": ("off", {"friendly_name": "Shelly Plus 1"}) for name in names}})
    driver = run_init(tmp_path, relays, HEAT_PUMP_SENSORS)["drivers"]["heating"]
    assert [driver["control"], driver["boost"]] == [f"switch.{name}" for name in names]
