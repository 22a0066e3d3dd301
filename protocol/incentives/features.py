"""What the network sees of an event. Changing this changes the format of every bundle."""

from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import Floats, on_local_clock
from protocol.incentives.events import Events

Singles = NDArray[np.float32]
HOUR_INPUT, CONDITIONS_INPUT, BEFORE_INPUT, HOME_INPUT = "hour", "conditions", "before", "home"
STATE_INPUT, OFFERS_INPUT, OUTPUT = "state", "offers", "answer"
CONDITIONS = ("weekend", "season_sin", "season_cos", "outdoor", "has_outdoor", "baseline", "size", "length")
BEFORE = ("hours_ago", "days_ago", "weeks_ago", "is_metered", "rate", "slope", "reduction", "baseline", "outdoor")
"""Of the home's event before. What was offered counts only with what came of it."""
_DAY_SECONDS, _FADING_HOURS = 86400, (3, 36, 240)


def input_shapes(home_size: int, state_size: int, offers: int) -> dict[str, tuple[int, ...]]:
    """For one home, in the network's order."""
    return {
        HOUR_INPUT: (24,),
        CONDITIONS_INPUT: (len(CONDITIONS),),
        BEFORE_INPUT: (len(BEFORE),),
        HOME_INPUT: (home_size,),
        STATE_INPUT: (state_size,),
        OFFERS_INPUT: (offers, 2),
    }


def scaled(values: Floats, ends: tuple[float, float]) -> Floats:
    """From -1 to 1 over what was seen. Beyond that, nothing is known."""
    return np.asarray(np.clip((2 * values - ends[0] - ends[1]) / max(ends[1] - ends[0], 1e-9), -1, 1)) * (
        ends[1] > ends[0]
    )


def of_events(
    events: Events, scale_kw: Floats, zone: ZoneInfo, rates: tuple[float, float], slopes: tuple[float, float]
) -> tuple[Singles, Singles, Singles]:
    """By home and event: the local hour, the conditions, and the event before."""
    local = on_local_clock(np.nan_to_num(events.start), zone)
    season, outdoor = 2 * np.pi * local / _DAY_SECONDS / 365.25, (events.outdoor_c - 15) / 15
    baseline = np.clip(events.baseline_kw / scale_kw[:, None], -4, 4)
    conditions = [
        (local // _DAY_SECONDS + 3) % 7 >= 5, np.sin(season), np.cos(season), outdoor, np.isfinite(outdoor),
        2 * baseline - 2, np.log(scale_kw)[:, None] / 2 + 0 * local, np.log(events.hours) / 2,
    ]  # fmt: skip
    rested_hours = np.maximum(np.diff(events.start, axis=1) / 3600 - events.hours[:, :-1], 0)
    reduction = np.clip(events.reduction_kw / scale_kw[:, None], -4, 4)
    offer = scaled(events.rate, rates), scaled(events.slope, slopes)
    outcome = np.ones(local.shape), *offer, 4 * reduction, baseline - 1, outdoor
    before = np.zeros((*local.shape, len(BEFORE)))
    fading = [np.exp(-rested_hours / hours) for hours in _FADING_HOURS]
    before[:, 1:] = np.stack([*fading, *((each + 0 * reduction)[:, :-1] for each in outcome)], axis=-1)
    hour = np.eye(24, dtype=np.float32)[(local % _DAY_SECONDS // 3600).astype(np.intp)]
    return hour, np.nan_to_num(np.stack(conditions, -1)).astype(np.float32), np.nan_to_num(before).astype(np.float32)
