"""Plays a scenario's load-control event against the running aggregator, and judges it by the homes' truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from aggregator.programs.load_control.live import forecast
from aggregator.programs.load_control.live.programme import LoadControl
from aggregator.programs.load_control.live.records import ShedRecord
from aggregator.programs.load_control.live.requests import SLOT_MINUTES, ShedRequest, minute_of
from edge_agent.home.controls import Controls
from fleet_sim.simulation.lockstep import Lockstep
from fleet_sim.simulation.scenario import World
from fleet_sim.simulation.truth import Truth
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Floats, from_epoch, to_wire, to_wire_with_gaps

_DROPOUT_STREAM = 104


@dataclass(frozen=True)
class EventResult:
    """A series has one value for each slot of the run, and fills in as the run goes on."""

    world: World
    record: ShedRecord
    capacity_kw: float
    dropouts: int
    steered: Sequence[Truth]
    twins: Sequence[Truth]
    """The same homes, left to their thermostats."""

    def units_kw(self, homes: Sequence[Truth]) -> Floats:
        pairs = zip(homes, self.world.dwellings, strict=True)
        return np.asarray(sum(home.power_kw[name] for home, dwelling in pairs for name in dwelling.switched_units))

    def slots(self, minutes: range) -> slice:
        first = self.world.slots.start
        return slice(minutes.start // SLOT_MINUTES - first, -(-minutes.stop // SLOT_MINUTES) - first)

    @property
    def delivered_kw(self) -> Floats:
        """In each quarter-hour of the shed: the baseline that the aggregator stated, less what the units truly drew."""
        return self.record.baseline_kw - self.units_kw(self.steered)[self.slots(self.record.request.shed_minutes)]

    def figures(self) -> dict[str, Any]:
        record, request = self.record, self.record.request
        shed, steered = self.slots(request.shed_minutes), self.slots(request.steered_minutes)
        power_kw, twins_kw = self.units_kw(self.steered), self.units_kw(self.twins)
        recovery = slice(shed.stop, steered.stop)
        peak_share = power_kw[recovery].max() / twins_kw[recovery].mean() if request.recovery_minutes else None
        return {
            "units": record.units,
            "dropouts": self.dropouts,
            "capacity_kw": round(self.capacity_kw, 4),
            "asked_kw": request.shed_kw,
            "promised_kw": record.promised_kw,
            "baseline_kw": record.baseline_kw,
            "delivered_kw": to_wire(self.delivered_kw),
            "reported_kw": to_wire_with_gaps(request.by_slot(record.delivered_by_minute())),
            "worst_error": round(float(np.abs(self.delivered_kw / request.slot_kw - 1).max()), 4),
            "below_twins_kw": to_wire((twins_kw - power_kw)[shed]),
            "error_against_twins": round(float((twins_kw - power_kw)[shed].mean() / request.slot_kw.mean() - 1), 4),
            "recovery_peak_vs_twins": peak_share and round(float(peak_share), 4),
            "outside_band_k": round(max(max(float(home.outside_band_k[steered].max()) for home in self.steered), 0), 4),
        }


def play_event(world: World, fleet: Lockstep, twins: list[Truth], on_cycle: Callable[[], None]) -> EventResult | None:
    """Of the homes that drop out, half opt out and half fall silent, in the middle half of the shed."""
    if (wanted := world.scenario.event) is None or fleet.aggregator is None:
        return None
    window, events = wanted.window(world.start, world.zone), fleet.aggregator.programmes.of(LoadControl)
    fleet.run_until(from_epoch(60 * window.steered_minutes.start), on_cycle)
    members, minute = events.available(fleet.now), minute_of(fleet.now)
    capacity_kw = float(forecast.capacity(members, window, minute).shed_kw[0])
    if not (shed_kw := wanted.shed_kw or round(wanted.share_of_capacity * capacity_kw, 2)):
        raise InputError(f"event: the {len(members)} units that can be steered can hold no shed. Use more homes")
    record = ShedRecord(request=ShedRequest(**window.model_dump(), shed_kw=shed_kw, method=wanted.method))
    record.expect(forecast.delivery(members, record.request, minute))
    events.submit(record, fleet.now)
    rng, gateways = np.random.default_rng([world.seed, _DROPOUT_STREAM]), list(fleet.gateways)
    leavers = rng.permutation(len(gateways))[: round(wanted.dropout_share * len(gateways))]
    shares = np.sort(rng.uniform(0.25, 0.75, len(leavers)))
    for turn, (home, share) in enumerate(zip(leavers, shares, strict=True)):
        fleet.run_until(
            from_epoch(60 * window.shed_minutes.start) + timedelta(minutes=share * window.minutes), on_cycle
        )
        if turn % 2:
            fleet.hang(gateways[home])
        else:
            gateways[home].set_controls(Controls(control=True, opted_out=True))
    return EventResult(world, record, capacity_kw, len(leavers), fleet.truths, twins)
