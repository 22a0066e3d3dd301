"""The questions about each device. What is not asked gets a safe value."""

from collections.abc import Callable
from typing import Any

import typer

from edge_agent.cli.setup import candidates
from edge_agent.cli.setup.draft import Draft
from edge_agent.cli.setup.questions import NONE, Finder, ask, ask_as, ask_count, ask_number, choose, heading
from edge_agent.drivers.home_assistant.table import domain_of
from edge_agent.drivers.steering.power_level import LEAST_CHARGING_AMPS
from edge_agent.timetable import ClockTime

# About 3 euro cents, in the currencies whose unit is far from a euro.
_WEAR_COST = {"CZK": 0.75, "DKK": 0.2, "HUF": 12, "NOK": 0.35, "PLN": 0.13, "RON": 0.15, "SEK": 0.35}


class _LeftOut(Exception):
    """The answers give no way to reach the device."""


class DeviceQuestions:
    def __init__(self, draft: Draft, finder: Finder, currency: str | None) -> None:
        self._draft, self._finder, self._currency = draft, finder, currency
        self._has_entities = "home_assistant" in draft.tables

    def ask(self) -> None:
        has = self._finder.has
        kinds: list[tuple[str, bool, Callable[[], None]]] = [
            ("a home battery", has(candidates.BATTERY_POWER), self._battery),
            ("solar panels", has(candidates.PV_POWER), self._pv),
            ("a car charger", has(candidates.CAR_POWER), self._car),
        ]
        if self._has_entities:
            has_tank = has(candidates.TANK_THERMOSTAT) or has(candidates.TANK_SWITCH)
            kinds.append(("a heat pump or an air conditioner", has(candidates.ROOM_THERMOSTAT), self._heat_pump))
            kinds.append(("an electric water heater", has_tank, self._tank))
        heading("Devices")
        for what, is_likely, ask_about in kinds:
            if typer.confirm(f"Do you have {what}?", is_likely):
                try:
                    ask_about()
                except _LeftOut:
                    typer.echo("  It is left out. docs/drivers.md says how to add it by hand.")
                typer.echo()

    def _entity(self, question: str, part: candidates.Part) -> str | None:
        return self._finder.ask(question, part) if self._has_entities else None

    def _needed_entity(self, question: str, part: candidates.Part) -> str:
        if (entity := self._entity(question, part)) is None:
            raise _LeftOut
        return entity

    def _add(self, name: str, device: dict[str, Any], **driver: Any) -> None:
        self._draft.add(f"devices.{name}", **device)
        self._draft.add(f"drivers.{name}", **({"type": "home_assistant"} | driver))

    def _battery(self) -> None:
        routes = {"home_assistant": "Through Home Assistant"} if self._has_entities else {}
        routes["sunspec"] = "Directly, by SunSpec over Modbus TCP (such as a Fronius GEN24)"
        if choose("How is it reached", routes, next(iter(routes))) == "sunspec":
            driver: dict[str, Any] = {
                "type": "sunspec",
                "host": ask("The inverter's address", None, str),
                "steering": "power",
            }
        else:
            driver = self._battery_entities()
        capacity_kwh = ask_number("Its capacity in kWh", None, 0.5, 1000)
        kw = ask_number("Its power in kW", None, 0.1, 500)
        ratings = {"kind": "battery", "capacity_kwh": capacity_kwh, "charge_kw": kw, "discharge_kw": kw}
        limits = {
            "min_soc": 0.1,
            "max_soc": 1,
            "reserve_soc": 0.1,
            "wear_cost": _WEAR_COST.get(self._currency or "", 0.03),
        }
        self._add("battery", ratings | limits, **driver)

    def _battery_entities(self) -> dict[str, Any]:
        power = self._needed_entity("Its power", candidates.BATTERY_POWER)
        out = self._finder.ask_if_likely("Its discharge, if that has a sensor of its own", candidates.BATTERY_DISCHARGE)
        invert = out is None and not typer.confirm("Is that power positive while it charges?", True)
        soc = self._needed_entity("Its state of charge", candidates.BATTERY_SOC)
        control = self._entity("A number that sets its power, with the same sign", candidates.BATTERY_CONTROL)
        enable = self._entity("A switch that puts that number in force", candidates.BATTERY_ENABLE) if control else None
        steering = {"steering": control and "power", "control": control, "enable": enable}
        return {"power": power, "power_out": out, "invert": invert, "soc": soc, **steering}

    def _pv(self) -> None:
        driver: dict[str, Any] = {"power": self._entity("Their power", candidates.PV_POWER), "invert": False}
        if driver["power"] is None:
            usual = self._draft.tables.get("drivers.battery", {}).get("host", NONE)
            if not (host := ask_as(f"The address of their SunSpec inverter, or {NONE}", usual, str, optional=True)):
                raise _LeftOut
            driver = {"type": "sunspec", "host": host}
        self._add("solar", {"kind": "pv", "peak_kw": ask_number("Their rating in kWp", None, 0.1, 1000)}, **driver)

    def _car(self) -> None:
        driver: dict[str, Any] = {"type": "evcc", "loadpoint": 1, "steering": "power"}
        if not typer.confirm("Is it run by evcc?", False):
            power = self._needed_entity("Its power", candidates.CAR_POWER)
            ready = self._needed_entity("Whether a car is plugged in", candidates.CAR_PLUGGED)
            driver = {"power": power, "ready": ready}
            if control := self._entity("A number that limits its current or power", candidates.CAR_CURRENT):
                enable = self._entity("A switch that starts and stops the charging", candidates.CAR_ENABLE)
                driver |= {"steering": "power", "control": control, "enable": enable}
        grid = self._draft.tables["grid"]
        count = ask_count("On how many phases does your car charge", grid["phases"], grid["phases"])
        first = ask_count("On which", 1, grid["phases"]) if count == 1 < grid["phases"] else 1
        kw_per_amp = count * grid.get("volts", 230) / 1000
        car = {
            "kind": "ev",
            "charge_kw": round(
                ask_number("Its highest current in amperes", 16, LEAST_CHARGING_AMPS, 80) * kw_per_amp, 2
            ),
            "min_charge_kw": round(LEAST_CHARGING_AMPS * kw_per_amp, 2),
            "needed_kwh": ask_number("How many kWh should it get each time", 20, 0, 200),
            "plugged_in": "18:00",
            "departure": f"{ask_as('By when', '07:00', ClockTime):%H:%M}",
        }
        self._add("car", car, **driver, phases=list(range(first, first + count)))

    def _heat_pump(self) -> None:
        control = self._needed_entity("Its thermostat", candidates.ROOM_THERMOSTAT)
        power = self._entity("Its electric power", candidates.HEAT_PUMP_POWER)
        mode = "cool" if self._finder.chosen[control].state == "cool" else "heat"
        rated_kw = ask_number("Its highest electric power in kW", 2.5, 0.1, 100)
        min_c = ask_number("The coldest that the home may be, in °C", 20 if mode == "heat" else 22, 10, 30)
        max_c = ask_number("The warmest", min_c + 3, min_c + 0.5, 35)
        pump = {"kind": "heat_pump", "mode": mode, "rated_kw": rated_kw, "cop": 3.5, "cop_follows_outdoor": True}
        band: dict[str, Any] = {"min_c": min_c, "max_c": max_c, "comfort_margin_k": 0.2}
        if mode == "heat" and (night_c := ask_number("The coldest from 23:00 to 6:00", min_c, 10, min_c)) < min_c:
            band["comfort"] = [{"start": "23:00", "end": "06:00", "min_c": night_c}]
        self._add(f"{mode}ing", pump | band, power=power, steering="setpoint", control=control)
        if outdoor := self._entity("The temperature outdoors", candidates.OUTDOOR):
            self._draft.add("drivers.outdoor", type="home_assistant", temperature=outdoor)

    def _tank(self) -> None:
        control = self._entity("Its thermostat", candidates.TANK_THERMOSTAT)
        has_compressor = typer.confirm("Does it heat with a heat pump?", False)
        if control is None and not has_compressor:
            control = self._entity("The relay that powers its element", candidates.TANK_SWITCH)
        power = self._entity("Its electric power", candidates.TANK_POWER) if control else None
        driver: dict[str, Any] = {"power": power, "steering": "setpoint", "control": control}
        if domain_of(control) != "water_heater":
            temperature = self._entity("The water's temperature", candidates.TANK_TEMPERATURE) if power else None
            if temperature is None:
                raise _LeftOut
            driver |= {"steering": "relay", "wired_to": "mains", "temperature": temperature}
        tank = {
            "kind": "water_heater",
            "rated_kw": ask_number("Its electric power in kW", 0.5 if has_compressor else 2, 0.1, 50),
            "cop": 3 if has_compressor else 1,
            "litres": ask_number("Its litres", 200, 5, 5000),
            "min_c": 45,
            "max_c": 55 if has_compressor else 60,
            "legionella_c": 60,
            "draws": [{"time": "07:00", "litres": 60}, {"time": "20:00", "litres": 60}],
            "early_minutes": 60,
        }
        self._add("water", tank, **driver)
