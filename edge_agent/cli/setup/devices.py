"""The questions about each device. What is not asked gets a safe value."""

from collections.abc import Callable
from typing import Any

import typer

from edge_agent.cli.setup import candidates, ranges
from edge_agent.cli.setup.battery import ask_battery, ask_shared_inverter
from edge_agent.cli.setup.draft import Draft
from edge_agent.cli.setup.inventory import number_in, range_of, unit_of
from edge_agent.cli.setup.inverters import Inverter
from edge_agent.cli.setup.questions import NONE, Finder, LeftOut, ask_as, ask_count, ask_number, choose, heading
from edge_agent.timetable import ClockTime

_NARROWEST_BAND_K = 0.5


class DeviceQuestions:
    def __init__(self, draft: Draft, finder: Finder, inverter: Inverter | None, currency: str | None) -> None:
        self._draft, self._finder, self._inverter, self._currency = draft, finder, inverter, currency
        self._has_entities = "home_assistant" in draft.tables

    def ask(self) -> None:
        has, inverter = self._finder.has, self._inverter
        kinds: list[tuple[str, bool, Callable[[], None]]] = [
            ("a home battery", bool(inverter) or has(candidates.BATTERY_POWER), self._battery),
            ("solar panels", bool(inverter and inverter.pv) or has(candidates.PV_POWER), self._pv),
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
                except LeftOut:
                    typer.echo("  It is left out. docs/drivers.md says how to add it by hand.")
                typer.echo()

    def _add(self, name: str, device: dict[str, Any], **driver: Any) -> None:
        self._draft.add(f"devices.{name}", **device)
        self._draft.add(f"drivers.{name}", **({"type": "home_assistant"} | driver))

    def _battery(self) -> None:
        ask_battery(self._draft, self._finder, self._inverter, self._currency)

    def _pv(self) -> None:
        known, battery = (self._inverter.pv, self._inverter.battery.power) if self._inverter else (None, None)
        driver = (
            self._finder.ask_sensors("Their power", candidates.PV_POWER, known, battery) if self._has_entities else {}
        )
        if driver.get("power") is None:
            usual = self._draft.tables.get("drivers.battery", {}).get("host", NONE)
            if not (host := ask_as(f"The address of their SunSpec inverter, or {NONE}", usual, str, optional=True)):
                raise LeftOut
            driver = {"type": "sunspec", "host": host}
        self._add("solar", {"kind": "pv", "peak_kw": ask_number("Their rating in kWp", None, 0.1, 1000)}, **driver)
        if "devices.battery" in self._draft.tables:
            ask_shared_inverter(self._draft, self._inverter)

    def _charger(self) -> dict[str, Any]:
        if typer.confirm("Is it run by evcc?", False):
            return {"type": "evcc", "loadpoint": 1, "steering": "power"}
        if not self._has_entities:
            raise LeftOut
        finder = self._finder
        power = finder.ask_needed("Its power", candidates.CAR_POWER)
        measured = {
            "power": power,
            "ready": finder.ask_needed("Whether a car is plugged in", candidates.CAR_PLUGGED, power),
        }
        if not (control := finder.ask("A number that limits its current or power", candidates.CAR_CURRENT, power)):
            return measured
        enable = finder.ask("A switch that starts and stops the charging", candidates.CAR_ENABLE, control)
        if enable is None and (least := range_of(number := finder.chosen[control])[0]) > 0:
            typer.echo(
                f"  That number stops at {least:g} {unit_of(number)}, so with no switch the car is only measured."
            )
            return measured
        return measured | {"steering": "power", "control": control, "enable": enable}

    def _car(self) -> None:
        driver = self._charger()
        grid = self._draft.tables["grid"]
        count = ask_count("On how many phases does your car charge", grid["phases"], grid["phases"])
        first = ask_count("On which", 1, grid["phases"]) if count == 1 < grid["phases"] else 1
        kw_per_amp = count * grid.get("volts", 230) / 1000
        least_a, most_a = ranges.charger_amps(self._finder.chosen.get(driver.get("control", "")), kw_per_amp)
        amps = _ask_within("Its highest current in amperes", 16, least_a, most_a)
        car = {
            "kind": "ev",
            "charge_kw": round(amps * kw_per_amp, 2),
            "min_charge_kw": round(least_a * kw_per_amp, 2),
            "needed_kwh": ask_number("How many kWh should it get each time", 20, 0, 200),
            "plugged_in": "18:00",
            "departure": f"{ask_as('By when', '07:00', ClockTime):%H:%M}",
        }
        self._add("car", car, **driver, phases=list(range(first, first + count)))

    def _thermometer(self, thermostat: str, question: str, part: candidates.Part) -> str | None:
        """For a thermostat that shows no temperature."""
        if number_in(self._finder.chosen[thermostat], "current_temperature") is not None:
            return None
        return self._finder.ask_needed(question, part, thermostat)

    def _range_c(self, thermostat: str) -> tuple[float, float]:
        return ranges.thermostat_range_c(self._finder.chosen[thermostat], self._finder.inventory.temperature_unit)

    def _heat_pump(self) -> None:
        control = self._finder.ask_needed("Its thermostat", candidates.ROOM_THERMOSTAT)
        low_c, high_c = self._range_c(control)
        low_c, high_c = max(low_c, 10), min(high_c, 35)
        if low_c > (highest_min_c := min(high_c - _NARROWEST_BAND_K, 30)):
            typer.echo("  That thermostat cannot be set to a room's temperatures.")
            raise LeftOut
        temperature = self._thermometer(control, "The room's temperature", candidates.ROOM_TEMPERATURE)
        power = self._finder.ask("Its electric power", candidates.HEAT_PUMP_POWER, control)
        mode = ranges.thermostat_mode(self._finder.chosen[control]) or choose(
            "What is it used for", {"heat": "Heating", "cool": "Cooling"}, "heat"
        )
        rated_kw = ask_number("Its highest electric power in kW", 2.5, 0.1, 100)
        min_c = _ask_within(
            "The coldest that the home may be, in °C", 20 if mode == "heat" else 22, low_c, highest_min_c
        )
        max_c = _ask_within("The warmest", min_c + 3, min_c + _NARROWEST_BAND_K, high_c)
        pump = {"kind": "heat_pump", "mode": mode, "rated_kw": rated_kw, "cop": 3.5, "cop_follows_outdoor": True}
        band: dict[str, Any] = {"min_c": min_c, "max_c": max_c, "comfort_margin_k": 0.2}
        if mode == "heat" and (night_c := ask_number("The coldest from 23:00 to 6:00", min_c, low_c, min_c)) < min_c:
            band["comfort"] = [{"start": "23:00", "end": "06:00", "min_c": night_c}]
        self._add(f"{mode}ing", pump | band, power=power, temperature=temperature, steering="setpoint", control=control)
        if outdoor := self._finder.ask("The temperature outdoors", candidates.OUTDOOR):
            self._draft.add("drivers.outdoor", type="home_assistant", temperature=outdoor)

    def _tank(self) -> None:
        finder, question = self._finder, "The water's temperature"
        control = finder.ask("Its thermostat", candidates.TANK_THERMOSTAT)
        has_compressor = typer.confirm("Does it heat with a heat pump?", False)
        if control:
            driver = {"power": finder.ask("Its electric power", candidates.TANK_POWER, control), "steering": "setpoint"}
            driver["temperature"] = self._thermometer(control, question, candidates.TANK_TEMPERATURE)
            low_c, high_c = self._range_c(control)
        elif has_compressor:
            raise LeftOut
        else:
            control = finder.ask_needed("The relay that powers its element", candidates.TANK_SWITCH)
            driver = {"power": finder.ask_needed("Its electric power", candidates.TANK_POWER, control)}
            driver["temperature"] = finder.ask_needed(question, candidates.TANK_TEMPERATURE, control)
            driver |= {"steering": "relay", "wired_to": "mains"}
            low_c, high_c = 0, ask_number("Where its own thermostat stops heating, in °C", 60, 35, 95)
        band = ranges.tank_band(low_c, high_c, has_compressor)
        if band.legionella_c is None:
            typer.echo(
                f"  It stops at {high_c:g} °C, too low for a weekly legionella run to {ranges.LEGIONELLA_C} °C. "
                f"It is kept at {band.min_c:g} °C or more. Leave any such programme of its own on."
            )
        tank = {
            "kind": "water_heater",
            "rated_kw": ask_number("Its electric power in kW", 0.5 if has_compressor else 2, 0.1, 50),
            "cop": 3 if has_compressor else 1,
            "litres": ask_number("Its litres", 200, 5, 5000),
            **band._asdict(),
            "draws": [{"time": "07:00", "litres": 60}, {"time": "20:00", "litres": 60}],
            "early_minutes": 60,
        }
        self._add("water", tank, **driver, control=control)


def _ask_within(question: str, usual: float, low: float, high: float) -> float:
    return float(ask_number(question, min(max(usual, low), high), low, high))
