"""The entities of the three homes in examples/, and the answers that their owners give to `init`."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from tests.support.integrations import amber_sensors, octopus_rates, solcast_day
from tests.support.inverter_entities import INSTALLED, OFF, ON, Installed, named, number, select, sensor
from tests.support.system import ROOT

EXAMPLE_URL = "http://homeassistant.local:8123"
OCTOPUS = "octopus_energy_electricity_21l1234567_1900012345678"


@dataclass(frozen=True)
class ExampleHome:
    name: str
    config: dict
    installed: tuple
    answers: dict
    """Enter answers every other question."""

    @property
    def text(self):
        return (ROOT / "examples" / f"{self.name}.toml").read_text("utf-8")


def _config(time_zone, country, currency, latitude, longitude):
    return {"time_zone": time_zone, "country": country, "currency": currency} | {
        "latitude": latitude,
        "longitude": longitude,
    }


def _relay(name, state=OFF, watts=None):
    power = {} if watts is None else {f"sensor.{name}_power": sensor(watts)}
    return Installed("shelly", {name: {f"switch.{name}": state, **power}})


def _solcast(zone):
    today = datetime.now(zone).date()
    days = {"today": today, "tomorrow": today + timedelta(1)}
    forecasts = {
        f"sensor.solcast_pv_forecast_forecast_{word}": (0.4, {"detailedForecast": solcast_day(day, zone, 0.1)})
        for word, day in days.items()
    }
    return Installed("solcast_solar", {"account": forecasts})


GO_E = Installed(
    "goecharger_api2",
    {
        "charger": named(
            "goe_123456_",
            sensor__nrg_11=sensor(0),
            sensor__nrg_7=sensor(0),
            sensor__wh=sensor(0, "Wh"),
            binary_sensor__car_0=OFF,
            binary_sensor__alw=OFF,
            number__amp=number(16, 6, 32, "A"),
            number__ama=number(16, 6, 32, "A"),
            select__frc=select("0", "1", "2"),
            select__psm=select("0", "1", "2"),
            select__lmo=select("3", "4", "5"),
        )
    },
)
CAR = Installed(
    "volkswagencarnet",
    {
        "car": named(
            "id3_",
            sensor__battery_level=sensor(45, "%"),
            sensor__battery_target_charge_level=sensor(80, "%"),
            sensor__odometer=sensor(31000, "km"),
        )
    },
)
PHONE = Installed(
    "mobile_app",
    {"phone": {"sensor.a55_battery_level": sensor(70, "%"), "device_tracker.a55": ("home", {"source_type": "gps"})}},
)
TIBBER = Installed(
    "tibber",
    {"home": {"sensor.home_electricity_price": (0.3, {"unit_of_measurement": "EUR/kWh", "app_nickname": "Home"})}},
    ("get_prices",),
)
FORECAST_SOLAR = Installed(
    "forecast_solar",
    {"roof": named("", sensor__energy_production_today=sensor(1, "kWh"), sensor__power_production_now=sensor(0))},
    ("get_forecast",),
)
HEAT_PUMP_SENSORS = Installed(
    "",
    {
        "": named(
            "heat_pump_",
            sensor__power=sensor(0),
            sensor__hot_water_temperature=sensor(48, "°C"),
            sensor__hot_water_target_temperature=sensor(50, "°C"),
            sensor__outdoor_temperature=sensor(2, "°C"),
            sensor__status=("heating", {"options": ["heating", "hot_water", "defrost", "no_request"]}),
        )
        | {f"sensor.{room}_temperatur": sensor(21, "°C") for room in ("arbeitszimmer", "wohnzimmer")}
    },
)
DAIKIN = Installed(
    "daikin",
    {
        "unit": {
            "climate.lounge": (
                "cool",
                {"hvac_modes": ["fan_only", "dry", "cool", "heat", "heat_cool", "off"], "supported_features": 385}
                | {"min_temp": 7, "max_temp": 35, "target_temp_step": 1, "temperature": 24, "current_temperature": 24},
            ),
            **named(
                "lounge_",
                sensor__inside_temperature=sensor(24, "°C"),
                sensor__outside_temperature=sensor(33, "°C"),
                sensor__compressor_estimated_power_consumption=sensor(0, "kW"),
                switch__power=ON,
            ),
        }
    },
)


def germany():
    installed = INSTALLED["sungrow"], GO_E, CAR, PHONE, TIBBER, FORECAST_SOLAR, HEAT_PUMP_SENSORS
    box = Installed("shelly", {"input": {"binary_sensor.steuerbox_14a": OFF}})
    answers = {"exported kWh": "7.9 ct", "main fuse": "35", "kWp": "9.8", "battery's capacity": "58"}
    return ExampleHome(
        "germany",
        _config("Europe/Berlin", "DE", "EUR", 50.98, 11.03),
        (*installed, _relay("sg_ready_1"), _relay("sg_ready_2"), box),
        answers | {"By when at the weekend": "10", "highest electric power": "3", "Its litres": "300"},
    )


def britain():
    zone = ZoneInfo("Europe/London")
    today = datetime.now(zone).date()
    meter = {
        f"event.{OCTOPUS}_{word}_day_rates": ("2027-01-01T00:00:00+00:00", octopus_rates(today + timedelta(days), zone))
        for days, word in enumerate(("previous", "current", "next"), -1)
    }
    dispatching = {"binary_sensor.octopus_energy_00000000_0002_intelligent_dispatching": OFF}
    octopus = Installed("octopus_energy", {"meter": meter, "charger": dispatching})
    charger = Installed("ohme", {"charger": {"sensor.ohme_home_pro_power": sensor(0, "kW")}})
    return ExampleHome(
        "britain",
        _config("Europe/London", "GB", "GBP", 52.49, -1.89),
        (INSTALLED["givenergy"], octopus, charger, PHONE, _solcast(zone), _relay("immersion_heater", ON, 0)),
        {"exported kWh": "15p", "main fuse": "80", "kWp": "4.2"},
    )


def amber(prices):
    """From the present five minutes on."""
    start = datetime.fromtimestamp(datetime.now(UTC).timestamp() // 300 * 300, UTC)
    entities = {"binary_sensor.home_demand_window": OFF}
    for name, channel, share in ("general", "general", 1), ("feed_in", "feedIn", 0.25):
        price, forecast = amber_sensors(start, [share * each for each in prices], channel)
        entities[f"sensor.home_{name}_price"] = price["per_kwh"], price
        entities[f"sensor.home_{name}_forecast"] = price["per_kwh"], forecast
    return Installed("amberelectric", {"site": entities})


def australia():
    meter = Installed("", {"": named("", sensor__grid_power=sensor(400), sensor__solar_power=sensor(0))})
    return ExampleHome(
        "australia",
        _config("Australia/Sydney", "AU", "AUD", -33.81, 151.0),
        (amber([0.3] * 288), meter, DAIKIN, PHONE, _solcast(ZoneInfo("Australia/Sydney")), _relay("pool_pump", OFF, 0)),
        {"each kW and day": "0.39", "which months": "11-3, 6-8", "main fuse": "63", "kWp": "6.6"},
    )
