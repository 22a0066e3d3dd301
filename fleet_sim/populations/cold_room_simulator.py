"""A walk-in cold room, in the form that `hearth-aggregator train-device` takes. Nothing else knows its equations."""

import math

ACTIONS_KW = [0, 1.2]
STATE = {"temperature_c": (0, 10), "on": (0, 1, 1), "slots_since_switch": (0, 4, 1)}
CONDITIONS = {"outdoor_c": (-20, 40), "hour": (0, 24)}
SAFE_C, LEAST_SLOTS = (2.3, 6.7), 2


def warming_k_per_hour(temperature_c: float, outdoor_c: float, hour: float, power_kw: float) -> float:
    around_c = 15 + 0.3 * outdoor_c
    door_kw = 0.5 * math.exp(-(((hour - 13) / 4) ** 2))
    cop = 0.25 * (temperature_c + 265) / (around_c - temperature_c + 20)
    return (0.05 * (around_c - temperature_c) + door_kw - cop * power_kw) / 0.9


def step(state: dict[str, float], conditions: dict[str, float], power_kw: float) -> dict[str, float] | None:
    """The state a quarter of an hour later, or None if the device would refuse."""
    switches, temperature_c = (power_kw > 0) != state["on"], state["temperature_c"]
    after_c = (
        temperature_c + warming_k_per_hour(temperature_c, conditions["outdoor_c"], conditions["hour"], power_kw) / 4
    )
    if (switches and state["slots_since_switch"] < LEAST_SLOTS) or (
        after_c < SAFE_C[0] if power_kw else after_c > SAFE_C[1]
    ):
        return None
    slots = 1 if switches else state["slots_since_switch"] + 1
    return {"temperature_c": after_c, "on": power_kw > 0, "slots_since_switch": slots}
