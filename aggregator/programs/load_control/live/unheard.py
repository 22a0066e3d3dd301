"""What a unit is likely to draw once its gateway has fallen silent."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aggregator.programs.load_control.live.members import Member, physics_of
from aggregator.programs.load_control.physics import Physics, Rooms
from aggregator.programs.load_control.units import Flags, UnitState
from hearth_runtime.slots import Floats

_PACES = np.linspace(0.8, 1.2, 9)
_FOLLOWS_MINUTES = 1
"""From when the silence is noticed until the last command runs out, apart from the unit's delay."""


def likely_kw(members: Sequence[Member], state: UnitState, told: Flags, minutes: range) -> Floats:
    """By minute and unit.

    No model keeps step with a thermostat's cycles for long, and a cycle at the wrong time is worse than none. So this
    is the mean of rooms that cycle at different paces.
    """
    copies, modelled = np.tile(np.arange(len(members)), len(_PACES)), physics_of(members, minutes)
    units = modelled.units.only(copies)
    units = replace(units, deadband_k=units.deadband_k * np.repeat(_PACES, len(members)))
    rooms = Rooms(Physics(units, modelled.conditions.only(copies)), state.only(copies))
    follows = _FOLLOWS_MINUTES + np.array([member.report.delay_minutes for member in members])[copies]
    power_kw = np.empty((len(minutes), len(members)))
    for step in range(len(minutes)):
        on = np.where(step < follows, told[min(step, len(told) - 1), copies], rooms.thermostats())
        rooms.advance(np.where(rooms.is_held, rooms.on, on))
        power_kw[step] = (rooms.on * units.rated_kw).reshape(len(_PACES), -1).mean(axis=0)
    return power_kw
