"""Fleets of on/off units as a user writes them, and a replay that uses none of the project's physics."""

import csv
from datetime import datetime, timedelta

import numpy as np

from aggregator.programs.load_control.live.members import take_report
from protocol.messages.load_control import ThermalModel, ThermalState

START = datetime.fromisoformat("2026-07-15T13:00:00+02:00")


def fleet(count, mode="cool", seed=0):
    rng, heats = np.random.default_rng(seed), mode == "heat"
    size, setpoint_c = rng.uniform(0.7, 1.4, count), rng.uniform(-0.5, 0.5, count) + (21 if heats else 24)
    columns = {
        "home": [f"{mode}-{at}" for at in range(count)], "mode": [mode] * count,
        "rated_kw": size * rng.uniform(2.2, 3, count), "cop": 2.8,
        "air_kwh_per_k": size * rng.uniform(0.6, 1, count), "wall_kwh_per_k": 8 * size,
        "air_outdoor_k_per_kw": (14 if heats else 7) / size, "air_wall_k_per_kw": 1 / size,
        "wall_outdoor_k_per_kw": (8 if heats else 4) / size, "gains_kw": 0.4, "setpoint_c": setpoint_c,
        "deadband_k": 1, "min_c": setpoint_c - 2, "max_c": setpoint_c + 2, "min_on_minutes": 5, "min_off_minutes": 3,
        "air_c": setpoint_c + rng.uniform(-0.5, 0.5, count), "wall_c": setpoint_c + (-2.3 if heats else 2.2),
        "on": rng.integers(2, size=count),
    }  # fmt: skip
    return [{key: np.broadcast_to(values, count)[at].item() for key, values in columns.items()} for at in range(count)]


def timeline(outdoor_c, sheds_kw):
    return [
        {"time": (START + timedelta(minutes=15 * at)).isoformat(), "outdoor_c": outdoor_c, "shed_kw": kw}
        for at, kw in enumerate(sheds_kw)
    ]


def save(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def switched(homes, switches, minutes):
    """By minute and home."""
    on, column = np.zeros((minutes, len(homes)), bool), {home["home"]: at for at, home in enumerate(homes)}
    for row in switches:
        on[(datetime.fromisoformat(row["time"]) - START) // timedelta(minutes=1) :, column[row["home"]]] = int(
            row["on"]
        )
    return on


def replay(homes, outdoor_c, minutes, on=None):
    """The fleet's power and each room's air, by the minute. With no switching, thermostats run."""
    h = {key: np.array([home[key] for home in homes]) for key in homes[0]}
    air, wall, running, sign = h["air_c"], h["wall_c"], h["on"] > 0, np.where(h["mode"] == "heat", 1, -1)
    power_kw, air_c = [], []
    for minute in range(minutes):
        lacking_k = sign * (h["setpoint_c"] - air)
        running = (lacking_k >= 0.5) | (running & (lacking_k > -0.5)) if on is None else on[minute]
        for _ in range(20):
            to_wall = (air - wall) / h["air_wall_k_per_kw"]
            heat = sign * running * h["rated_kw"] * h["cop"] + h["gains_kw"] - to_wall
            air = air + (heat + (outdoor_c - air) / h["air_outdoor_k_per_kw"]) / h["air_kwh_per_k"] / 1200
            wall = wall + (to_wall + (outdoor_c - wall) / h["wall_outdoor_k_per_kw"]) / h["wall_kwh_per_k"] / 1200
        power_kw.append(running @ h["rated_kw"])
        air_c.append(air)
    return np.array(power_kw), np.array(air_c)


_FIXED = (
    "air_kwh_per_k", "wall_kwh_per_k", "air_outdoor_k_per_kw", "air_wall_k_per_kw", "wall_outdoor_k_per_kw", "mode",
    "rated_kw", "setpoint_c", "deadband_k", "min_on_minutes", "min_off_minutes",
)  # fmt: skip


def thermal_model(home, now, start):
    series = {key: [home.get(key, 35)] for key in ("cop", "outdoor_c", "gains_kw", "min_c", "max_c")}
    unit = {key: home[key] for key in _FIXED} | series | {"through_thermostat": False}
    return {"type": "thermal_model", "units": {"ac": unit}, "sent": now.isoformat(), "start": start.isoformat()}


def thermal_state(home, now):
    unit = {key: home[key] for key in ("air_c", "wall_c")} | {"on": bool(home["on"]), "unexplained_kw": 0}
    unit |= {"held_minutes": 0, "delay_minutes": 0, "power_kw": home["on"] * home["rated_kw"]}
    return {"type": "thermal_state", "sent": now.isoformat(), "units": {"ac": unit}}


def join_load_control(service, now, homes=None):
    """Gives an aggregator something to shed, with no broker."""
    for home in homes or fleet(3):
        known = service.fleet.heard_from(home["home"], now)
        take_report(known, ThermalModel.model_validate(thermal_model(home, now, START)), now)
        take_report(known, ThermalState.model_validate(thermal_state(home, now)), now)
