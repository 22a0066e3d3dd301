"""The three example homes with physics of their own, played through `cosim` or left alone.

They share no code with the simulated home. Each device goes by its entities alone, as its integration describes them.
"""

import tomllib
from collections import defaultdict
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from edge_agent.cli.cosim.lines import Line
from edge_agent.cli.cosim.session import Session
from edge_agent.home.settings import HomeSettings
from tests.support import example_homes

STEP_SECONDS, DAYS = 180, 7
HOURS = STEP_SECONDS / 3600
GIV, GO_E = "givtcp_fd1234g567", "goe_123456"


class Week:
    """A subclass gives `step`, which returns each device's power, and shows it on the entities."""

    def __init__(self, example, first_day, peak_kw):
        self.table = tomllib.loads(example.text)
        self.start = datetime.fromisoformat(first_day).replace(tzinfo=ZoneInfo(self.table["timezone"]))
        shown = {entity: pair for each in example.installed for entity, pair in each.entities.items()}
        self.states = {entity: str(state) for entity, (state, _) in shown.items()}
        self.attributes = {entity: dict(attributes) for entity, (_, attributes) in shown.items()}
        self.calls, self.rows, rng = [], [], np.random.default_rng(3)
        hour = np.arange((DAYS + 3) * 96) / 4 % 24
        self.hour, self.sun = hour, np.maximum(np.cos((hour - 12.5) / 11 * np.pi), 0) * (abs(hour - 12.5) < 5.5)
        self.sun *= rng.uniform(0.25, 0.8, DAYS + 3).repeat(96)
        self.pv_kw = peak_kw * self.sun * rng.uniform(0.8, 1.1, len(hour))
        self.load_kw = (0.3 + 0.5 * bump(hour, 7.5, 1) + 1.2 * bump(hour, 19, 2)) * rng.lognormal(0, 0.3, len(hour))
        self.outdoor_c = 4 * np.cos((hour - 15) / 12 * np.pi) + rng.normal(0, 1, DAYS + 3).repeat(96)

    def settings(self, folder):
        """Files take the place of the feeds, which `cosim` would have to be given in each line."""
        times = [self.start + timedelta(minutes=15 * slot) for slot in range(len(self.hour))]
        pd.DataFrame({"time": times, "price": self.buy}).to_csv(folder / "prices.csv", index=False)
        weather = {"time": times, "outdoor_c": self.outdoor_c, "solar_w_m2": 1000 * self.sun}
        pd.DataFrame(weather).to_csv(folder / "weather.csv", index=False)
        tariff = {key: value for key, value in self.table["tariff"].items() if "feed" not in key}
        tariff |= {"prices_file": "prices.csv", "export_price": self.sell}
        del self.table["devices"]["solar"]["forecast"]
        more = {"tariff": tariff, "weather": {"file": "weather.csv"}, "timing": {"cycle_seconds": STEP_SECONDS}}
        return HomeSettings.model_validate(self.table | more | {"home_assistant": {"token": "unused"}})

    def run(self, folder=None):
        """With no folder, nothing steers. Gives a row for each step."""
        lines = self._lines()
        for answer in Session(self.settings(folder), folder).answers(lines) if folder else ({} for _ in lines):
            self.saved = answer.get("saved")
            for call in answer.get("calls", ()):
                self._obey(call["service"].partition(".")[2], **call["data"])
        rows = pd.DataFrame(self.rows).set_index("time")
        rows["cost"] = HOURS * rows["grid"] * np.where(rows["grid"] > 0, rows["price"], self.sell)
        return rows

    def _lines(self):
        sent = {}
        for step in range(DAYS * 86400 // STEP_SECONDS):
            self.now, self.slot = self.start + timedelta(seconds=step * STEP_SECONDS), step * STEP_SECONDS // 900
            self.rows.append({"time": self.now, "price": self.buy[self.slot], **self.step()})
            shown = {
                entity: {"state": state, "attributes": dict(self.attributes[entity])}
                for entity, state in self.states.items()
            }
            news, sent = {entity: each for entity, each in shown.items() if each != sent.get(entity)}, shown
            yield Line(time=(self.now + timedelta(seconds=STEP_SECONDS)).isoformat(), states=news)

    def _obey(self, service, entity_id, **data):
        value, attributes = next(iter(data.values()), service.removeprefix("turn_")), self.attributes[entity_id]
        self.calls.append((self.now + timedelta(seconds=STEP_SECONDS), entity_id, value))
        if service == "set_temperature":
            attributes["temperature"] = value
        else:
            assert value in attributes.get("options", [value])
            assert service != "set_value" or attributes["min"] <= value <= attributes["max"]
            self.states[entity_id] = str(value)

    def show_kw(self, entity, kw):
        self.states[entity] = f"{kw * (1 if self.attributes[entity]['unit_of_measurement'] == 'kW' else 1000):.3f}"

    def number(self, entity):
        return float(self.states[entity])

    def calls_by_entity(self):
        values = defaultdict(list)
        for _, entity, value in self.calls:
            values[entity].append(value)
        return values


def bump(hour, middle, width):
    return np.exp(-0.5 * ((hour - middle) / width) ** 2)


class Hybrid:
    def __init__(self, kwh, charge_kw, discharge_kw, inverter_kw):
        self.kwh, self.range_kw, self.inverter_kw, self.soc = kwh, (-discharge_kw, charge_kw), inverter_kw, 0.1

    def step(self, wanted_kw, pv_kw):
        """The battery's power, and the PV that is not clipped. The inverter's own floor is 5%."""
        room_kw = (0.05 - self.soc) * self.kwh / HOURS * 0.95, (1 - self.soc) * self.kwh / HOURS / 0.95
        kw = float(np.clip(np.clip(max(wanted_kw, pv_kw - self.inverter_kw), *self.range_kw), *room_kw))
        self.soc += (kw * 0.95 if kw > 0 else kw / 0.95) * HOURS / self.kwh
        return kw, min(pv_kw, self.inverter_kw + kw)


class Room:
    def __init__(self, loss_kw_per_k, air_c):
        self.loss_kw_per_k, self.air_c, self.wall_c = loss_kw_per_k, air_c, air_c

    def needed_kw(self, aim_c, outdoor_c):
        """The heat that a modulating unit gives."""
        return (
            self.loss_kw_per_k * (self.air_c - outdoor_c)
            + 2 * (self.air_c - self.wall_c)
            - 0.4
            + 4 * (aim_c - self.air_c)
        )

    def step(self, heat_kw, outdoor_c):
        to_wall_kw = 2 * (self.air_c - self.wall_c)
        self.air_c += HOURS * (heat_kw + 0.4 - to_wall_kw - self.loss_kw_per_k * (self.air_c - outdoor_c)) / 3
        self.wall_c += HOURS * to_wall_kw / 15


class Germany(Week):
    sell = 0.079

    def __init__(self):
        super().__init__(example_homes.germany(), "2026-02-16", 7)
        self.buy = 0.3 - 0.09 * bump(self.hour, 3, 2) + 0.1 * bump(self.hour, 8, 1.2) + 0.2 * bump(self.hour, 18.5, 1.6)
        self.outdoor_c += 3
        self.hybrid, self.room, self.water_c, self.heats_water = Hybrid(9.6, 5, 4.2, 8), Room(0.2, 21), 50.0, False
        self.car_soc, self.left_with = 0.8, []

    def step(self):
        is_dimmed = self.now.weekday() == 2 and 2 <= self.now.hour < 4
        self.states["binary_sensor.steuerbox_14a"] = "on" if is_dimmed else "off"
        car_kw, pump_kw = self._car_kw(), self._heat_pump_kw()
        others_kw, pv_kw = self.load_kw[self.slot] + car_kw + pump_kw, self.pv_kw[self.slot]
        wanted_kw = max(pv_kw - others_kw, -self.number("number.battery_max_discharge_power") / 1000)
        if self.states["select.ems_mode"] == "Forced mode":
            sign = {"Forced charge": 1, "Forced discharge": -1}.get(
                self.states["select.battery_forced_charge_discharge"], 0
            )
            wanted_kw = sign * self.number("number.battery_forced_charge_discharge_power") / 1000
        battery_kw, pv_kw = self.hybrid.step(wanted_kw, pv_kw)
        grid_kw = others_kw + battery_kw - pv_kw
        for entity, kw in ("export_power_raw", -grid_kw), ("battery_power", -battery_kw), ("total_dc_power", pv_kw):
            self.show_kw(f"sensor.{entity}", kw)
        self.states |= {f"sensor.meter_phase_{phase}_current": f"{grid_kw / 0.69:.1f}" for phase in "abc"}
        self.states["sensor.battery_level"] = f"{100 * self.hybrid.soc:.1f}"
        powers_kw = {"grid": grid_kw, "battery": battery_kw, "car": car_kw, "pump": pump_kw, "is_dimmed": is_dimmed}
        return powers_kw | {"air_c": self.room.air_c, "water_c": self.water_c, "is_blocked": self.is_blocked}

    def _car_kw(self):
        is_home = not (10 if self.now.weekday() > 4 else 7) <= self.now.hour < 18
        if not is_home and self.states[f"binary_sensor.{GO_E}_car_0"] == "on":
            self.left_with.append(self.car_soc)
            self.car_soc -= 0.3
        phases = 1 if self.states[f"select.{GO_E}_psm"] == "1" else 3
        # Left alone, it stops at the limit that is set in the car.
        is_charging = is_home and self.car_soc < {"0": 0.8, "1": 0, "2": 1}[self.states[f"select.{GO_E}_frc"]]
        kw = 0.23 * phases * self.number(f"number.{GO_E}_amp") if is_charging else 0.0
        self.car_soc += 0.88 * kw * HOURS / 58
        self.states[f"binary_sensor.{GO_E}_car_0"] = "on" if is_home else "off"
        if self.now.minute % 15 == 0:
            self.states["sensor.id3_battery_level"] = f"{100 * self.car_soc:.0f}"
        self.show_kw(f"sensor.{GO_E}_nrg_11", kw)
        return kw

    def _heat_pump_kw(self):
        self.is_blocked, is_boosted = (self.states[f"switch.sg_ready_{contact}"] == "on" for contact in (1, 2))
        assert not (self.is_blocked and is_boosted)
        outdoor_c, water_aim_c = self.outdoor_c[self.slot], 50 + 5 * is_boosted
        self.heats_water = not self.is_blocked and self.water_c < water_aim_c - (0 if self.heats_water else 3)
        heat_kw = (
            0
            if self.is_blocked or self.heats_water
            else np.clip(self.room.needed_kw(21 + 2 * is_boosted, outdoor_c), 0, 9)
        )
        self.room.step(heat_kw, outdoor_c)
        drawn_kw = 8 if (self.now.hour, self.now.minute // 15) in ((7, 0), (20, 0)) else 0
        self.water_c += HOURS * (8 * self.heats_water - drawn_kw - 0.002 * (self.water_c - 18)) / 0.35
        kw = (
            8 / (3 - 0.05 * (self.water_c - 50))
            if self.heats_water
            else heat_kw / (3.3 + 0.08 * (outdoor_c - 3) - 0.2 * is_boosted)
        )
        self.show_kw("sensor.heat_pump_power", kw)
        self.states["sensor.heat_pump_status"] = "hot_water" if self.heats_water else "heating"
        temperatures_c = {"wohnzimmer_temperatur": self.room.air_c, "heat_pump_outdoor_temperature": outdoor_c}
        for entity, celsius in (temperatures_c | {"heat_pump_hot_water_temperature": self.water_c}).items():
            self.states[f"sensor.{entity}"] = f"{celsius:.2f}"
        return kw


class Britain(Week):
    sell = 0.15

    def __init__(self):
        super().__init__(example_homes.britain(), "2026-02-16", 3)
        self.buy = np.where((self.hour >= 23.5) | (self.hour < 5.5), 0.07, 0.29)
        self.hybrid, self.lacking_kwh = Hybrid(9.52, 3.6, 3.6, 5), 0.0

    def step(self):
        def is_on(name):
            return self.states[f"switch.{GIV}_{name}"] == "on"

        def is_in_slot(start, end):
            return self.states[f"select.{GIV}_{start}"] <= f"{self.now:%H:%M:%S}" < self.states[f"select.{GIV}_{end}"]

        # Octopus charges the car, and the tank's own thermostat is in series with the relay.
        car_kw = 7.2 if 1 <= self.hour[self.slot] < 2.5 else 0.0
        self.lacking_kwh += 14 * HOURS * ((self.now.hour, self.now.minute // 15) in ((7, 1), (20, 0)))
        water_kw = min(3, self.lacking_kwh / HOURS) if self.states["switch.immersion_heater"] == "on" else 0.0
        self.lacking_kwh -= water_kw * HOURS
        others_kw, pv_kw = self.load_kw[self.slot] + car_kw + water_kw, self.pv_kw[self.slot]
        wanted_kw = pv_kw - others_kw if is_on("eco_mode") else -9
        is_paused = self.states[f"select.{GIV}_battery_pause_mode"] == "PauseDischarge"
        if is_paused and is_in_slot("battery_pause_start_time_slot", "battery_pause_end_time_slot"):
            wanted_kw = max(wanted_kw, 0)
        if is_on("enable_charge_schedule") and is_in_slot("charge_start_time_slot_1", "charge_end_time_slot_1"):
            wanted_kw = 9 if 100 * self.hybrid.soc < self.number(f"number.{GIV}_target_soc") else 0
        battery_kw, pv_kw = self.hybrid.step(wanted_kw, pv_kw)
        grid_kw = others_kw + battery_kw - pv_kw
        shown_kw = {f"{GIV}_grid_power": -grid_kw, f"{GIV}_battery_power": -battery_kw, f"{GIV}_pv_power": pv_kw}
        for entity, kw in (shown_kw | {"ohme_home_pro_power": car_kw, "immersion_heater_power": water_kw}).items():
            self.show_kw(f"sensor.{entity}", kw)
        self.states[f"sensor.{GIV}_soc"] = f"{100 * self.hybrid.soc:.0f}"
        return {
            "grid": grid_kw,
            "battery": battery_kw,
            "car": car_kw,
            "water": water_kw,
            "lacking_kwh": self.lacking_kwh,
        }


class Australia(Week):
    """The weather turns on the fifth day, and the owner switches the unit from cooling to heating."""

    sell = 0.03

    def __init__(self):
        super().__init__(example_homes.australia(), "2026-03-16", 6.6)
        self.buy = 0.25 - 0.15 * bump(self.hour, 12, 2.5) + 0.4 * bump(self.hour, 18.5, 1.5)
        self.outdoor_c += np.where(np.arange(len(self.hour)) < 4 * 96, 29, 11)
        self.room = Room(0.3, 24)

    def step(self):
        unit, outdoor_c = self.attributes["climate.lounge"], self.outdoor_c[self.slot]
        if self.slot >= 4 * 96 and self.states["climate.lounge"] == "cool":
            self.states["climate.lounge"], unit["temperature"] = "heat", 21
        sign = 1 if self.states["climate.lounge"] == "heat" else -1
        heat_kw = np.clip(sign * self.room.needed_kw(unit["temperature"], outdoor_c), 0, 8)
        self.room.step(sign * heat_kw, outdoor_c)
        unit["current_temperature"], unit_kw = round(self.room.air_c, 1), heat_kw / 3.6
        # Left alone, the pump has the timer that its plug replaced.
        is_pumping = self.states["switch.pool_pump"] == "on" if self.is_steered else 8 <= self.now.hour < 14
        grid_kw = self.load_kw[self.slot] + unit_kw + 1.1 * is_pumping - self.pv_kw[self.slot]
        shown_kw = {"grid_power": grid_kw, "solar_power": self.pv_kw[self.slot], "pool_pump_power": 1.1 * is_pumping}
        for entity, kw in (shown_kw | {"lounge_compressor_estimated_power_consumption": unit_kw}).items():
            self.show_kw(f"sensor.{entity}", kw)
        self.states["sensor.lounge_outside_temperature"] = f"{outdoor_c:.1f}"
        return {
            "grid": grid_kw,
            "is_pumping": is_pumping,
            "air_c": self.room.air_c,
            "sign": sign,
            "setpoint_c": unit["temperature"],
        }

    def run(self, folder=None):
        self.is_steered = folder is not None
        return super().run(folder)
