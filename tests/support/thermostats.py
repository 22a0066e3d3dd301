"""A simulated room or tank under a setpoint, with its learner, and no gateway in between."""

from datetime import timedelta

import numpy as np

from edge_agent.drivers.simulated.device import Inputs
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.drivers.simulated.surroundings import Day, DayByDay
from edge_agent.forecast.thermostats.room_learner import RoomLearner
from edge_agent.forecast.thermostats.tank_learner import TankLearner
from edge_agent.snapshot import Access, DeviceState, IntervalRecord, Measurement, SetpointRange
from edge_agent.store import Store
from energy_data.weather import Weather
from hearth_runtime.slots import slot_of, slot_starts
from hearth_runtime.sqlite.database import IN_MEMORY
from tests.support.homes import home_settings
from tests.support.messages import NOW
from tests.support.plans import HOUSE

HEATING = HOUSE | {"kind": "heat_pump", "rated_kw": 3, "cop": 3, "modulating": False, "min_c": 20, "max_c": 24}
HEATING |= {"air_c": 20.5, "gains_kw": 0.3}
COOLING = HEATING | {"mode": "cool", "rated_kw": 2, "min_c": 21, "max_c": 25, "air_c": 24.5}
DRAWS = [{"time": f"{hour:02}:20", "litres": 30} for hour in (6, 8, 12, 17, 19, 21)]
WATER = {"kind": "water_heater", "rated_kw": 3, "litres": 200, "min_c": 45, "max_c": 60, "draws": DRAWS}
STEP_SECONDS = 180


def outdoor_c(epochs, mean_c):
    days = np.asarray(epochs) / 86400
    return mean_c + 3 * np.sin(2 * np.pi * (days - 0.4)) + 3 * np.sin(2 * np.pi * days / 5)


def weather_days(mean_c):
    def day(date):
        first = (date.toordinal() - 719163) * 86400
        return Day(np.full(1440, 0.5), np.zeros(1440), outdoor_c(first + 60 * np.arange(1440), mean_c))

    return day


class Bench:
    def __init__(self, device, normal_c, mean_outdoor_c=3, seed=0):
        home, self.store = home_settings(devices={"it": device}), Store(IN_MEMORY)
        self.house = SimulatedHome(home, DayByDay(weather_days(mean_outdoor_c), home.zone), [seed], NOW, STEP_SECONDS)
        self.settings, self.device = home.devices["it"], self.house.devices["it"]
        kind = RoomLearner if self.settings.room else TankLearner
        self.learner = kind("it", self.settings, self.store, home.zone)
        self.now, self._mean_c, self.normal_c, self._setpoint_c = NOW, mean_outdoor_c, normal_c, normal_c
        self.power_kw, self.level_c, self._shown = [], [], []

    @property
    def state(self):
        dial = SetpointRange(self._setpoint_c, self.normal_c, 0.5 if self.settings.room else 1.0)
        level_c, access = round(self.device.readings()["temperature"], 1), Access("setpoint", setpoints=dial)
        return DeviceState(Measurement(self.house.present()[1]["it"], temperature_c=level_c, access=access))

    def run(self, days, added_k=lambda hour: 0, lag_steps=0):
        for _ in range(round(days * 86400 / STEP_SECONDS)):
            self._setpoint_c = self.normal_c + added_k(self.now.hour + self.now.minute / 60)
            self._shown = [*self._shown[-lag_steps:][:lag_steps], self._setpoint_c]
            self.device.inputs = Inputs(setpoint_c=self._shown[0])
            measured = self.state.measured
            self.learner.log.note(measured, False, self.now.timestamp())
            self.power_kw.append(measured.power_kw)
            self.level_c.append(measured.temperature_c)
            self.now += timedelta(seconds=STEP_SECONDS)
            self.house.advance(self.now)
            if (end := int(self.now.timestamp())) % 900 == 0:
                powers_kw = {"grid": 0, "it": np.mean(self.power_kw[-5:])}
                self.store.add_records(
                    [IntervalRecord(end - 900, end, powers_kw, {"it/level": self.level_c[-5]})], False
                )
        self.learner.log.note(self.state.measured, False, self.now.timestamp())
        slot = slot_of(self.now)
        weather = Weather(outdoor_c(slot_starts(slot - 1344, 1536) + 450, self._mean_c), np.zeros(1536))
        self.learner.follow(slot, *([weather] if self.settings.room else []))
        return self

    @property
    def slot_kw(self):
        return np.reshape(self.power_kw, (-1, 5)).mean(axis=1)
