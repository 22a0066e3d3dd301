"""How far a price-response model misses, beside the simple rule: the usual load at that time of day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aggregator.programs.pricing.bundle import FleetResponse
from hearth_runtime.slots import Floats
from protocol.models.load_forecast import mean_of_known
from protocol.price_response.features import USUAL_DAYS, usual
from protocol.price_response.metered import Metered

JUDGED_HOURS = 6


@dataclass(frozen=True)
class Accuracy:
    home_error_kw: float
    """The root mean square for one home and step."""
    usual_day_error_kw: float
    fleet_error: float
    """Likewise for the homes' sum, as a share of its size."""
    energy_error: float
    """Likewise for their sum over `JUDGED_HOURS`."""


def judged_steps(metered: Metered) -> int:
    return JUDGED_HOURS * 60 // metered.step_minutes


def hindcast_kw(response: FleetResponse, metered: Metered, origins: Sequence[int]) -> Floats:
    """By home and step: what the model expected at the origin before it, and NaN beyond `JUDGED_HOURS` of one."""
    steps = judged_steps(metered)
    expected_kw = np.full((len(metered.homes), metered.steps + steps), np.nan)
    for origin in origins:
        expected_kw[:, origin : origin + steps] = response.anticipate(metered, origin, steps).expected_kw()
    return expected_kw[:, : metered.steps]


def accuracy(response: FleetResponse, metered: Metered, origins: Sequence[int]) -> Accuracy | None:
    """None if there is no reading to judge by."""
    errors_kw = hindcast_kw(response, metered, origins) - metered.load_kw
    if not (judged := np.isfinite(errors_kw + metered.price)).any():
        return None
    usual_kw = usual(metered.load_kw, metered.steps_a_day)
    first_days = metered.load_kw[:, : USUAL_DAYS * metered.steps_a_day]
    usual_kw = np.where(np.isnan(usual_kw), mean_of_known(first_days.T, 0.0)[:, None], usual_kw)
    fleet_errors_kw, fleet_kw = (values.sum(axis=0, where=judged) for values in (errors_kw, metered.load_kw))
    steps = judged_steps(metered)
    spans = [[kw[at : at + steps].sum() for at in origins] for kw in (fleet_errors_kw, fleet_kw)]
    return Accuracy(
        _rms(errors_kw[judged]),
        _rms((usual_kw - metered.load_kw)[judged]),
        _rms(fleet_errors_kw) / max(_rms(fleet_kw), 1e-9),
        _rms(np.array(spans[0])) / max(_rms(np.array(spans[1])), 1e-9),
    )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
