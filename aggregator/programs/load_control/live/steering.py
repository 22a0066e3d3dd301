"""An event under way: each minute it takes the homes' reports, counts the delivery, and plans the next minutes anew."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from aggregator.programs.load_control.event import Event
from aggregator.programs.load_control.live.bills import Bills
from aggregator.programs.load_control.live.forecast import Forecast, aimed_rebound
from aggregator.programs.load_control.live.members import Key, Member, physics_of, state_of
from aggregator.programs.load_control.live.records import Shares, ShedRecord
from aggregator.programs.load_control.live.requests import SLOT_MINUTES, minute_of
from aggregator.programs.load_control.physics import Physics, Rooms
from aggregator.programs.load_control.stack import Committed, Stack
from aggregator.programs.load_control.stack_method import DEEP
from aggregator.programs.load_control.units import Flags, Indices, UnitState
from hearth_runtime.slots import Floats

PLANNED_MINUTES = 15
"""Enough for the slowest unit, for as long as a switching lasts."""
_SURPRISE_MINUTES = 8
_MOST_CORRECTION, _LEAST_CATCH_UP_MINUTES = 0.3, 1
_MOST_SPARED_SHARE = 0.5
_PACES = np.linspace(0.8, 1.2, 9)
_FOLLOWS_MINUTES = 1
"""From when the silence is noticed until the last command runs out, apart from the unit's delay."""


class Steering:
    """Arrays have a value for each unit of the event, whether or not it is heard."""

    def __init__(self, record: ShedRecord, shares: Shares, past_effort_hours: Floats) -> None:
        self.record, self.shares, count = record, shares, len(shares.keys)
        self._row_of = {key: row for row, key in enumerate(shares.keys)}
        spared = (past_effort_hours - past_effort_hours.mean()) / (record.request.minutes / 60)
        self._spared_share = np.clip(spared, -_MOST_SPARED_SHARE, _MOST_SPARED_SHARE)
        self._tactics = DEEP[1]
        self._preferred: Flags | None = None
        self.planned_at: int | None = None
        self._on, self._was_told = np.zeros((PLANNED_MINUTES, count), bool), np.zeros(count, bool)
        self._expected = UnitState(np.full(count, np.nan), np.zeros(count), np.zeros(count, bool), np.zeros(count))
        self._expected_kw = np.full(count, np.nan)
        self._counted_air_c = np.full(count, np.nan)
        self._surprise_kw = 0.0
        self._unheard_kw: dict[int, Floats] = {}
        """By row, for each steered minute."""

    def adopt(self, forecast: Forecast) -> None:
        self.record.expect(forecast)
        self._tactics, self._preferred = forecast.tactics, forecast.preferred

    def step(self, everyone: Sequence[Member], minute: int) -> dict[Key, str]:
        """Each steerable unit's switching from this minute on."""
        self._forecast_unheard(everyone, minute)
        members = [member for member in everyone if member.key in self._row_of and member.is_heard]
        rows = self._rows(members)
        is_steerable = np.array([member.is_steerable for member in members], bool)
        self.record.dropped_out = len(self._row_of) - int(is_steerable.sum())
        if not members:
            return {}
        if self.planned_at != minute - 1:
            self._expected_kw[:] = np.nan
        physics, state = physics_of(members, self.record.request.steered_minutes), self._state(members, rows, minute)
        self._count(members, rows, physics, state, minute - 1)
        self._counted_air_c[rows] = state.air_c
        on = self._plan(self._event(rows, physics, state, ~is_steerable), members, rows, minute)
        self._on[: len(on), rows], self._was_told[rows], self.planned_at = on, is_steerable, minute
        bits = (on.T + np.uint8(ord("0"))).copy()
        return {member.key: bits[at].tobytes().decode() for at, member in enumerate(members) if member.is_steerable}

    def _rows(self, members: Sequence[Member]) -> Indices:
        return np.array([self._row_of[member.key] for member in members], np.intp)

    def _told(self, rows: Indices, state: UnitState, minute: int) -> Flags:
        """What was last sent for this minute and the next ones. A unit that was told nothing stays as it is."""
        passed, knows = min(max(minute - (self.planned_at or 0), 0), PLANNED_MINUTES), self._was_told[rows]
        told = np.tile(state.on, (PLANNED_MINUTES, 1))
        told[: PLANNED_MINUTES - passed, knows] = self._on[passed:, rows[knows]]
        return told

    def _forecast_unheard(self, everyone: Sequence[Member], minute: int) -> None:
        silent = {self._row_of[one.key]: one for one in everyone if one.key in self._row_of and not one.is_heard}
        self._unheard_kw = {row: kw for row, kw in self._unheard_kw.items() if row in silent}
        if members := [member for row, member in silent.items() if row not in self._unheard_kw]:
            rows, steered = self._rows(members), self.record.request.steered_minutes
            state = self._state(members, rows, minute)
            power_kw = _likely_kw(members, state, self._told(rows, state, minute), range(minute, steered.stop))
            past_kw = np.tile(state.on * [member.model.rated_kw for member in members], (minute - steered.start, 1))
            self._unheard_kw.update(zip(rows.tolist(), np.concatenate([past_kw, power_kw]).T, strict=True))
            self._was_told[rows] = False

    def _state(self, members: Sequence[Member], rows: Indices, minute: int) -> UnitState:
        """A unit that has not reported in this minute is where the model expects it."""
        reported, expected = state_of(members), self._expected.only(rows)
        is_news = np.array([minute_of(member.reported) >= minute for member in members]) | np.isnan(expected.air_c)
        names = [field.name for field in fields(UnitState)]
        return UnitState(*(np.where(is_news, getattr(reported, name), getattr(expected, name)) for name in names))

    def _baselines_kw(self, minutes: Indices | int) -> Floats:
        first = self.record.request.steered_minutes.start
        return self.shares.baseline_kw[minutes // SLOT_MINUTES - first // SLOT_MINUTES]

    def _count(self, members: Sequence[Member], rows: Indices, physics: Physics, state: UnitState, minute: int) -> None:
        """A unit that is not heard counts as its model expects, and one that is not known as shedding nothing."""
        request, record, shares = self.record.request, self.record, self.shares
        if (done := minute - request.steered_minutes.start) < len(record.delivered_kw):
            return
        baseline_kw = self._baselines_kw(minute)
        power_kw = np.where(np.isnan(self._expected_kw), baseline_kw, self._expected_kw)
        power_kw[list(self._unheard_kw)] = [kw[done] for kw in self._unheard_kw.values()]
        expected_kw, is_news = power_kw.sum(), np.array([minute_of(member.reported) > minute for member in members])
        power_kw[rows[is_news]] = np.array([member.report.power_kw for member in members])[is_news]
        if self.planned_at == minute:
            self._surprise_kw += (power_kw.sum() - expected_kw - self._surprise_kw) / _SURPRISE_MINUTES
        record.delivered_kw += [None] * (done - len(record.delivered_kw))
        record.delivered_kw.append(round(float(np.sum(baseline_kw - power_kw)), 3))
        took_part = is_news & self._was_told[rows]
        saved_kw = (baseline_kw - power_kw)[rows] * took_part
        bills, rise_k = Bills(members, request, range(minute, minute + 1)), state.air_c - self._counted_air_c[rows]
        stored = bills.stored_worth(physics.units, np.nan_to_num(rise_k) * took_part)
        shares.cost[rows] += bills.added_cost(saved_kw[None]) - stored
        if minute in request.shed_minutes:
            band_k = np.maximum(physics.setpoint - physics.floor, 0.2)
            used = (physics.setpoint - physics.units.sign * state.air_c) / band_k
            shares.shed_kwh[rows] += saved_kw / 60
            shares.effort_hours[rows] += np.clip(used, 0, 1) / 60 * took_part

    def _event(self, rows: Indices, physics: Physics, state: UnitState, is_unsteerable: Flags) -> Event:
        request = self.record.request
        baseline_kw = self._baselines_kw(np.array(request.steered_minutes))[:, [*rows, *self._unheard_kw]].sum(axis=1)
        spared_k = self._spared_share[rows] * np.maximum(physics.setpoint - physics.floor, 0).mean()
        shed_kw = request.by_minute(np.array(self.record.promised_kw))
        rebound = aimed_rebound(request, baseline_kw, physics.units.rated_kw)
        event = Event(physics, state, baseline_kw, shed_kw, rebound, request.precondition_minutes)
        return replace(event, spared_k=spared_k, is_unsteerable=is_unsteerable)

    def _plan(self, event: Event, members: Sequence[Member], rows: Indices, minute: int) -> Flags:
        at = minute - self.record.request.steered_minutes.start
        unheard_kw = sum(self._unheard_kw.values(), 0 * event.baseline_kw)
        target_kw = self._targets_kw(event, minute, at) - unheard_kw[at : at + PLANNED_MINUTES]
        taken_kw = unheard_kw + max(self._surprise_kw, 0) + self._overdrawn_kw(event, minute, at)
        capped = replace(event, baseline_kw=event.baseline_kw - taken_kw / event.rebound)
        stack = Stack(capped, self._tactics, None if self._preferred is None else self._preferred[:, rows])
        rooms, sent = Rooms(event.physics, event.state, at), self._told(rows, event.state, minute)
        # This minute has begun, and a slow unit has been told of the next ones.
        fixed_minutes = np.array([1 + member.report.delay_minutes for member in members], float)
        first_on, _ = stack.run(rooms, target_kw[:1], Committed(sent, fixed_minutes))
        for field in fields(UnitState):
            getattr(self._expected, field.name)[rows] = getattr(rooms.state, field.name)
        self._expected_kw[rows] = first_on[0] * event.physics.units.rated_kw
        return np.concatenate([first_on, stack.run(rooms, target_kw[1:], Committed(sent[1:], fixed_minutes - 1))[0]])

    def _overdrawn_kw(self, event: Event, minute: int, at: int) -> Floats:
        """In each steered minute. What this quarter-hour has drawn above the cap so far is saved in the rest of it."""
        past, left = slice(max(at - minute % SLOT_MINUTES, 0), at), SLOT_MINUTES - minute % SLOT_MINUTES
        above_kw = (1 - event.rebound) * event.baseline_kw - self.record.delivered_by_minute()
        overdrawn_kw = np.zeros(len(above_kw))
        overdrawn_kw[at : at + left] = max(np.nansum(above_kw[past][event.is_recovering[past]]), 0) / left
        return overdrawn_kw

    def _targets_kw(self, event: Event, minute: int, at: int) -> Floats:
        """What this quarter-hour has missed so far is made up in the rest of it."""
        target_kw = (event.baseline_kw - event.shed_kw)[at : at + PLANNED_MINUTES] - self._surprise_kw
        if event.is_shedding[at]:
            begun = max(at - minute % SLOT_MINUTES, 0)
            missed_kw = np.nansum(event.shed_kw[begun:at] - self.record.delivered_by_minute()[begun:at])
            left = min(SLOT_MINUTES - minute % SLOT_MINUTES, self.record.request.shed_minutes.stop - minute)
            most_kw = _MOST_CORRECTION * event.shed_kw[at]
            target_kw[:left] -= np.clip(missed_kw / max(left - 1, _LEAST_CATCH_UP_MINUTES), -most_kw, most_kw)
        return np.asarray(target_kw)


def _likely_kw(members: Sequence[Member], state: UnitState, told: Flags, minutes: range) -> Floats:
    """What units are likely to draw once their gateways have fallen silent, by minute and unit.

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
