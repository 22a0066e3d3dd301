"""The profiles in a schedule, and where the home will do otherwise."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from edge_agent.devices.kind import REST_SECONDS
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import Plan
from edge_agent.programs.dispatch.flexibility.description import Description
from edge_agent.snapshot import Snapshot
from hearth_runtime.slots import Floats, slot_of, window
from protocol.messages import Schedule

_FIRM_SLOTS = 4
_LEAST_DIFFERENCE_KW, _LEAST_SHARE_OF_RATING = 0.1, 0.1


def proposed_kw(schedule: Schedule, description: Description, slot: int) -> dict[str, Floats]:
    """From `slot`. Where a profile says nothing, the plan stands. One for a device that was not offered is ignored."""
    proposed = {}
    for name, described in description.devices.items():
        if name in schedule.profiles:
            given_kw = window(
                np.array(schedule.profiles[name]), slot_of(schedule.start), slot, len(described.planned_kw)
            )
            proposed[name] = np.where(np.isnan(given_kw), described.planned_kw, given_kw)
    return proposed


def counter_offer(
    home: HomeSettings, proposed: Mapping[str, Floats], plan: Plan, snapshot: Snapshot
) -> dict[str, Floats]:
    """What each device will do that does not keep to its profile in the next hour, with the guard's word on now."""
    # A relay that is only resting for a moment will still keep to its profile.
    moment, countered = home.moment_at(snapshot.time + timedelta(seconds=REST_SECONDS)), {}
    for name, profile_kw in proposed.items():
        device, power_kw = home.devices[name], plan.devices[name].power_kw.copy()
        if (safe := device.safe_range(snapshot.devices[name], moment)) is None:
            power_kw[0] = snapshot.devices[name].measured.power_kw or 0.0
        else:
            power_kw[0] = np.clip(power_kw[0], safe.nearest(-np.inf), safe.nearest(np.inf))
        allowed_kw = max(_LEAST_DIFFERENCE_KW, _LEAST_SHARE_OF_RATING * device.running_kw[1])
        if np.abs(power_kw - profile_kw)[:_FIRM_SLOTS].max() > allowed_kw:
            countered[name] = power_kw
    return countered
