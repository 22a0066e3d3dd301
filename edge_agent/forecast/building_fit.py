"""Fits the two-node building to a record of its air temperature, and estimates the wall's, which nobody measures.

A steady-state Kalman filter follows the record. The building and the filter's two gains are chosen together so that
forecasts from each moment, from one step to six hours ahead, are as good as they can be.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import Floats
from home_physics import Values
from home_physics.building import Building

JUDGED_HOURS = 6.0
HELD_OUT_SHARE = 0.25
_LEAD_HOURS = 0, 1, 3, JUDGED_HOURS
_LONGEST_BRIDGED_GAP_HOURS, _SETTLING_HOURS = 1.0, 6.0
# How far a parameter is expected to be from the first guess: five logarithms, the gains and the solar area in
# units of the guessed loss, two logits, and the wall's first temperature. The gains are held closest: two weeks of
# similar weather hardly tell them from a lower loss.
_PRIOR_SPREAD = np.array([1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 40, 3, 3, 3])
_ITERATIONS = 30


class CannotFit(ValueError):
    """The record says too little about the building. The message says why."""


@dataclass(frozen=True)
class HouseRecord:
    """Equal steps, with NaN for a gap. The air is read at a step's start, and the rest are its means."""

    step_hours: float
    air_c: Floats
    outdoor_c: Floats
    heat_kw: Floats
    solar_w_m2: Floats

    def training_part(self) -> "HouseRecord":
        return HouseRecord(self.step_hours, *(values[: training_steps(self)] for values in astuple(self)[1:]))

    def steps_in(self, hours: float) -> int:
        return max(round(hours / self.step_hours), 1)


@dataclass(frozen=True)
class HouseModel:
    building: Building
    air_gain: Values = 0.7
    wall_gain: Values = 0.2
    """The shares of a surprise in the air's temperature by which the filter corrects each node."""


@dataclass(frozen=True)
class _Prepared:
    """A record with its gaps bridged, from its first complete step."""

    record: HouseRecord
    measured: NDArray[np.bool_]
    long_gaps_before: NDArray[np.intp]
    skipped: int

    @classmethod
    def of(cls, record: HouseRecord) -> "_Prepared":
        complete = np.isfinite(record.air_c + record.outdoor_c + record.heat_kw)
        if not complete.any():
            raise CannotFit("no row has all of the air temperature, the outdoor temperature and the heat")
        first = int(complete.argmax())
        complete, steps = complete[first:], np.arange(len(complete) - first)
        series = [values[first:] for values in (record.air_c, record.outdoor_c, record.heat_kw, record.solar_w_m2)]
        bridged: list[Floats] = [
            np.interp(steps, steps[known], v[known]) if (known := np.isfinite(v)).any() else np.zeros(len(steps))
            for v in series
        ]
        since_complete = steps - np.maximum.accumulate(np.where(complete, steps, 0))
        in_long_gap = since_complete > record.steps_in(_LONGEST_BRIDGED_GAP_HOURS)
        return cls(HouseRecord(record.step_hours, *bridged), np.isfinite(series[0]), np.cumsum(in_long_gap), first)

    def origins(self, lead: int, first: int = 0) -> NDArray[np.intp]:
        """The steps from which a forecast can be judged."""
        at = np.arange(max(first, 0), len(self.measured) - lead)
        settled_from = np.maximum(at - self.record.steps_in(_SETTLING_HOURS), 0)
        unbroken = self.long_gaps_before[at + lead] == self.long_gaps_before[settled_from]
        return np.asarray(at[self.measured[at] & self.measured[at + lead] & unbroken])


def wall_after(model: HouseModel, record: HouseRecord) -> float:
    """The wall's temperature at the start of the record's last step."""
    simulated, corrections, _ = _follow(_batch_of_one(model), _Prepared.of(record).record, np.zeros(1))
    return float(simulated[0, -1, 1] + corrections[0, -1, 1])


def held_out_errors_k(model: HouseModel, record: HouseRecord) -> tuple[float, float]:
    """The root mean square of six-hour forecasts in the record's last part: the model's, and "it stays the same"."""
    prepared, lead = _Prepared.of(record), record.steps_in(JUDGED_HOURS)
    origins = prepared.origins(lead, training_steps(record) - prepared.skipped)
    if not len(origins):
        raise CannotFit(
            f"the last {HELD_OUT_SHARE:.0%} of the record has no unbroken {JUDGED_HOURS:g} hours to test on"
        )
    air_c = prepared.record.air_c
    errors = _errors_k(_batch_of_one(model), prepared.record, np.zeros(1), {lead: origins})[0]
    return _rms(errors), _rms(air_c[origins + lead] - air_c[origins])


def forecasts_c(model: HouseModel, record: HouseRecord) -> Floats:
    """The air's temperature in each step as it was forecast six hours before, or NaN."""
    prepared, lead = _Prepared.of(record), record.steps_in(JUDGED_HOURS)
    origins, forecast_c = prepared.origins(lead), np.full(len(record.air_c), np.nan)
    errors = _errors_k(_batch_of_one(model), prepared.record, np.zeros(1), {lead: origins})[0]
    forecast_c[prepared.skipped + origins + lead] = prepared.record.air_c[origins + lead] - errors
    return forecast_c


def training_steps(record: HouseRecord) -> int:
    known = np.flatnonzero(np.isfinite(record.air_c + record.outdoor_c + record.heat_kw))
    return int(known[int(len(known) * (1 - HELD_OUT_SHARE))]) if len(known) else 0


def fit_house(record: HouseRecord, guess: HouseModel | None = None) -> HouseModel:
    prepared = _Prepared.of(record)
    bridged = prepared.record
    origins = {(lead := record.steps_in(hours)): prepared.origins(lead) for hours in _LEAD_HOURS}
    if len(origins[record.steps_in(JUDGED_HOURS)]) * record.step_hours < 18:
        raise CannotFit("the record is too short: it needs about two days with few gaps")
    if np.ptp(bridged.heat_kw) < 1e-3 or np.ptp(bridged.air_c) < 0.05:
        raise CannotFit("the heat or the air temperature never changes, so the building's size cannot be told")
    difference_k = np.abs(bridged.air_c - bridged.outdoor_c).mean()
    typical = Building.typical(float(np.abs(bridged.heat_kw).mean() / max(difference_k, 2)))
    lighter = replace(typical, air_kwh_per_k=typical.air_kwh_per_k / 4, wall_kwh_per_k=typical.wall_kwh_per_k / 3)
    guesses = [guess] if guess else [HouseModel(typical), HouseModel(lighter)]
    return min((_fit_from(each, bridged, origins) for each in guesses), key=lambda fitted: fitted[1])[0]


def _fit_from(guess: HouseModel, record: HouseRecord, origins: dict[int, NDArray[np.intp]]) -> tuple[HouseModel, float]:
    loss, known = float(guess.building.loss_kw_per_k), np.array(astuple(guess.building), dtype=float)
    gains = np.clip([guess.air_gain, guess.wall_gain], 0.02, 0.98)
    start = np.concatenate([np.log(known[:5]), known[5:] / loss, np.log(gains / (1 - gains)), [0]])

    def models(batch: Floats) -> HouseModel:
        building = Building(*np.vstack([np.exp(batch[:, :5].T), batch[:, 5] * loss, np.abs(batch[:, 6]) * loss]))
        return HouseModel(building, *(1 / (1 + np.exp(-batch[:, 7:9].T))))

    # Errors of neighbouring forecasts overlap, so the longer the lead, the fewer of them count.
    weights = np.concatenate([np.full(len(at), 1 / lead) for lead, at in origins.items()])
    best, squares = _least_squares(
        lambda batch: _errors_k(models(batch), record, batch[:, 9], origins) * weights, start
    )
    found = models(best[None])
    building = Building(*(float(values[0]) for values in astuple(found.building)))
    return HouseModel(building, float(np.ravel(found.air_gain)[0]), float(np.ravel(found.wall_gain)[0])), squares


def _least_squares(errors_of: Callable[[Floats], Floats], start: Floats) -> tuple[Floats, float]:
    """Levenberg and Marquardt's method, with a weak pull toward `start`. SciPy is too heavy for a gateway."""
    at, size, damping = start, len(start), 1e-2
    for _ in range(_ITERATIONS):
        errors, *nudged = errors_of(at + np.vstack([np.zeros(size), 1e-5 * np.eye(size)]))
        slopes, pull = (np.array(nudged) - errors) / 1e-5, 4 * np.mean(errors**2) / _PRIOR_SPREAD**2
        curvature, gradient = slopes @ slopes.T + np.diag(pull), slopes @ errors + pull * (at - start)
        dampings, scale = damping * np.array([0.03, 1, 30, 1000]), np.diag(np.diag(curvature) + 1e-12)
        steps = np.array([np.linalg.solve(curvature + each * scale, -gradient) for each in dampings])
        tried = np.clip(at + steps.clip(-1.5, 1.5), start - 4 * _PRIOR_SPREAD, start + 4 * _PRIOR_SPREAD)
        with np.errstate(all="ignore"):
            costs = np.nan_to_num((errors_of(tried) ** 2).sum(axis=1), nan=np.inf) + (tried - start) ** 2 @ pull
        before = errors @ errors + (at - start) ** 2 @ pull
        if costs.min() < before:
            at, damping = tried[costs.argmin()], dampings[costs.argmin()]
        if costs.min() > before * (1 - 2e-4):
            break
    return at, float(min(before, costs.min()))


def _errors_k(
    models: HouseModel, record: HouseRecord, wall_offset_k: Floats, origins: dict[int, NDArray[np.intp]]
) -> Floats:
    """By model: the errors of the forecasts of each lead, from each of its origins."""
    simulated, corrections, carry = _follow(models, record, wall_offset_k)
    missed = record.air_c - simulated[:, :, 0]
    return np.concatenate(
        [
            missed[:, at + lead] - (corrections[:, at] @ np.linalg.matrix_power(carry, lead)[:, 0, :, None])[..., 0]
            for lead, at in origins.items()
        ],
        axis=1,
    )


def _follow(models: HouseModel, record: HouseRecord, wall_offset_k: Floats) -> tuple[Floats, Floats, Floats]:
    """By model, step and node: the temperatures with no feedback, and the filter's correction to them."""
    building = models.building
    carry, per_outdoor, per_kw = building.step(record.step_hours)
    heat_kw = record.heat_kw + np.asarray(building.free_heat_kw(record.solar_w_m2[:, None])).T
    pushes = per_outdoor[:, None] * record.outdoor_c[:, None] + per_kw[:, None] * heat_kw[..., None]
    wall_c = building.settled_wall_c(record.air_c[0], record.outdoor_c[0]) + wall_offset_k
    opening = np.stack([np.full(len(carry), record.air_c[0]), wall_c], axis=1)
    simulated = _recurrence(carry, np.concatenate([opening[:, None], pushes[:, :-1]], axis=1))
    gain = np.stack([models.air_gain, models.wall_gain], axis=1)
    filtered_carry = carry - gain[:, :, None] * carry[:, :1]
    corrections = _recurrence(filtered_carry, gain[:, None] * (record.air_c - simulated[:, :, 0])[..., None])
    return simulated, corrections, carry


def _recurrence(carry: Floats, pushes: Floats) -> Floats:
    """x[t] = carry @ x[t-1] + pushes[t], by doubling, so that no loop runs over the steps."""
    result, span, power = pushes.copy(), 1, carry.transpose(0, 2, 1)
    while span < result.shape[1]:
        result[:, span:] += result[:, :-span] @ power
        span, power = 2 * span, power @ power
    return result


def _batch_of_one(model: HouseModel) -> HouseModel:
    building = Building(*np.array(astuple(model.building), dtype=float)[:, None])
    return HouseModel(building, *np.array([[model.air_gain], [model.wall_gain]]))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
