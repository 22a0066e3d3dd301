"""A plan as a list of what is to run when, and why."""

from collections.abc import Container
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

import numpy as np

from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import Plan
from edge_agent.planning.reasons import ACTIVE_KW, HURRIED, SAME_K, PlannedSlot

_WORTH_LISTING_KWH = 0.3


@dataclass(frozen=True)
class Spell:
    device: str
    start: datetime
    end: datetime
    kwh: float
    reason: str
    """For its middle quarter-hour."""


def agenda(home: HomeSettings, plan: Plan, hurried: Container[str]) -> tuple[Spell, ...]:
    spells: list[Spell] = []
    horizon = plan.horizon
    for name, device in home.devices.items():
        if device.solar_peak_kw:
            continue
        power_kw = plan.devices[name].power_kw
        signs = (np.sign(power_kw) * (np.abs(power_kw) > ACTIVE_KW)).tolist()
        if setpoints := plan.devices[name].setpoints:
            # What a thermostat does by itself is no part of the plan.
            away_k = setpoints.setpoint_c - setpoints.normal_c
            signs = (np.sign(away_k) * (np.abs(away_k) > SAME_K)).tolist()
        for sign, run in groupby(range(len(signs)), signs.__getitem__):
            slots = list(run)
            each_kwh = np.abs(power_kw[slots]) * horizon.hours[slots]
            if sign and each_kwh.sum() >= _WORTH_LISTING_KWH:
                start, end = (datetime.fromtimestamp(horizon.edges[at], home.zone) for at in (slots[0], slots[-1] + 1))
                reason = device.reason(name, PlannedSlot(plan, slots[(len(slots) - 1) // 2]))
                if name in hurried and all(spell.device != name for spell in spells):
                    reason = HURRIED
                spells.append(Spell(name, start, end, float(each_kwh.sum()), reason))
    return tuple(sorted(spells, key=lambda spell: spell.start.timestamp()))
