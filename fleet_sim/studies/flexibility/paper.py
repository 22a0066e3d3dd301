"""The paper's devices and figures. This physics is the judge, and shares no code with what trained the models."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import SLOT_HOURS, Floats
from protocol.messages import Situation

BATTERY_KWH, EFFICIENCY, BATTERY_ACTIONS_KW = 1.0, 0.94, np.arange(-100, 101) / 100
CHP_KW, HEAT_KW, TANK_KWH = 1.0, 1.0, 3.0
BASE_LOSS_KWH, RELATIVE_LOSS = 0.01158 * SLOT_HOURS, 0.0046 * SLOT_HOURS / TANK_KWH
RAMP_HOURS = 3 / 60
"""The paper has a ramp, but does not give its length."""
SEASON_BOUNDS = np.array([(0.25, 0.85), (0.2, 0.8), (0.15, 0.75)])
"""The least `min_soc` and the most `max_soc` in winter, between the seasons, and in summer."""
HOMES, BUFFERS = ("battery", "chp", "combined"), (0.0, 0.05, 0.1)

Mask = NDArray[np.bool_]


class Figures(NamedTuple):
    feasible: float
    false_negative_rate: float
    false_positive_rate: float
    feasible_relaxed: float | None = None


TABLE = {
    ("battery", 0.0): Figures(0.983, 0.00016, 0.00417),
    ("chp", 0.0): Figures(0.520, 0.04297, 0.01004, 0.953),
    ("chp", 0.05): Figures(0.951, 0.13017, 0.00033, 0.992),
    ("chp", 0.1): Figures(0.996, 0.19779, 0.0, 0.998),
    ("combined", 0.0): Figures(0.512, 0.07814, 0.00841, 0.960),
    ("combined", 0.05): Figures(0.967, 0.15554, 0.00016, 0.992),
    ("combined", 0.1): Figures(0.988, 0.21156, 0.00001, 0.991),
}


@dataclass(frozen=True)
class Homes:
    """One value for each home. `kind` says which of the devices count."""

    kind: str
    battery_soc: Floats
    tank_soc: Floats
    on: Mask
    dwell: Floats
    min_on: Floats
    min_off: Floats
    min_soc: Floats
    max_soc: Floats
    demand_kw: Floats
    """By home and slot, from the present one."""

    @classmethod
    def drawn(cls, kind: str, season: NDArray[np.int64], demand_kw: Floats, rng: np.random.Generator) -> "Homes":
        def steps(size: float, most: float, least: float = 0.0) -> Floats:
            return least + size * rng.integers(round((most - least) / size) + 1, size=len(season))

        least, most = SEASON_BOUNDS[season].T
        bounds = np.maximum(steps(0.05, 0.4), least), np.minimum(steps(0.05, 1, 0.6), most)
        charges, times = (steps(0.01, 1), steps(0.01, 1)), (steps(1, 96), steps(1, 3), steps(1, 3))
        return cls(kind, *charges, steps(1, 1) > 0, *times, *bounds, demand_kw)

    def feasible(self, relaxed: bool = False) -> Mask:
        """By home and action. Relaxed, the tank may pass `min_soc` and `max_soc`, but not run dry or overfill."""
        battery = _is_share(self._battery_after(BATTERY_ACTIONS_KW[:, None]).T)
        on = np.array([[False], [True]])
        is_held = self.dwell < np.where(self.on, self.min_on, self.min_off)
        is_called_for = relaxed | np.where(on, self.tank_soc < self.max_soc, self.tank_soc >= self.min_soc)
        chp = (np.where(is_held, on == self.on, is_called_for) & _is_share(self._tank_after(on))).T
        both = (chp[:, :, None] & battery[:, None, :]).reshape(len(chp), -1)
        return {"battery": battery, "chp": chp, "combined": both}[self.kind]

    def can_last(self, slots: int) -> Mask:
        """Whether any actions at all are feasible for this long. A battery can always rest."""
        if self.kind == "battery" or not slots:
            return np.ones(len(self.on), dtype=bool)
        unit = replace(self, kind="chp")
        ways = [unit.after(np.full(len(self.on), on)).can_last(slots - 1) for on in (0, 1)]
        return np.asarray((unit.feasible() & np.transpose(ways)).any(axis=1))

    def after(self, actions: NDArray[np.int64]) -> "Homes":
        on, level = np.divmod(actions, 1 if self.kind == "chp" else len(BATTERY_ACTIONS_KW))
        return replace(
            self,
            battery_soc=self._battery_after(BATTERY_ACTIONS_KW[level]),
            tank_soc=self._tank_after(on > 0),
            on=on > 0,
            dwell=np.where((on > 0) == self.on, self.dwell + 1, 1),
            demand_kw=self.demand_kw[:, 1:],
        )

    def _battery_after(self, power_kw: Floats) -> Floats:
        stored_kw = np.where(power_kw > 0, power_kw * EFFICIENCY, power_kw / EFFICIENCY)
        return self.battery_soc + stored_kw * SLOT_HOURS / BATTERY_KWH

    def _tank_after(self, on: Mask) -> Floats:
        """The paper's equation 2."""
        running_hours = on * SLOT_HOURS + (1.0 * self.on - on) * RAMP_HOURS / 2
        added_kwh = HEAT_KW * running_hours - self.demand_kw[:, 0] * SLOT_HOURS - BASE_LOSS_KWH
        return np.asarray((self.tank_soc * (1 - RELATIVE_LOSS / 2) + added_kwh / TANK_KWH) / (1 + RELATIVE_LOSS / 2))

    def situations(self, most_dwell: float) -> list[Situation]:
        """As a gateway would state them to the starter models."""
        per_kwh = 1 / TANK_KWH / (1 + RELATIVE_LOSS / 2)
        ratings = {
            "charge_gain": SLOT_HOURS * EFFICIENCY / BATTERY_KWH,
            "discharge_drain": SLOT_HOURS / EFFICIENCY / BATTERY_KWH,
            "heat_gain": HEAT_KW * SLOT_HOURS * per_kwh,
            "ramp_loss": HEAT_KW * RAMP_HOURS / 2 * per_kwh,
            "leak": RELATIVE_LOSS / (1 + RELATIVE_LOSS / 2),
        } | {"min_soc": 0, "max_soc": 1, "min_store": 0, "max_store": 1}
        states = {"soc": self.battery_soc, "store": self.tank_soc, "on": 1.0 * self.on}
        states["slots_since_switch"] = np.minimum(self.dwell, most_dwell)
        settings = {"start_below": self.min_soc, "stop_above": self.max_soc}
        settings |= {"min_on_slots": self.min_on, "min_off_slots": self.min_off}
        return [
            Situation(
                state={name: values[at] for name, values in states.items()},
                conditions={name: (value,) for name, value in ratings.items()}
                | {name: (values[at],) for name, values in settings.items()}
                | {"demand": tuple(((demand_kw * SLOT_HOURS + BASE_LOSS_KWH) * per_kwh).tolist())},
                ratings_kw={"charge_kw": 1, "discharge_kw": 1, "rated_kw": CHP_KW},
            )
            for at, demand_kw in enumerate(self.demand_kw)
        ]


def _is_share(soc: Floats) -> Mask:
    return (soc >= -1e-12) & (soc <= 1 + 1e-12)
