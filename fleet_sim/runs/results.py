"""The figures of a run, all worked out from the simulated homes' truth."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from aggregator.programs.dispatch.requests import DispatchRequest
from edge_agent.snapshot import GRID
from fleet_sim.runs.event import EventResult
from fleet_sim.simulation.scenario import World
from fleet_sim.simulation.truth import Truth
from hearth_runtime.slots import SLOT_HOURS, Floats, slot_starts, start_of
from hearth_runtime.timetable import local_seconds
from protocol.models.bundles import Manifest

_SMALLEST_SAVING = 0.005


@dataclass(frozen=True)
class Case:
    world: World
    homes: list[Truth]
    inferences: int = 0
    messages: int = 0

    @property
    def fleet_kw(self) -> Floats:
        return np.asarray(np.sum([home.power_kw[GRID] for home in self.homes], axis=0))

    @property
    def peak_kw(self) -> float:
        return float(self.fleet_kw.max())

    @property
    def peak_time(self) -> datetime:
        return start_of(self.world.slots[int(self.fleet_kw.argmax())]).astimezone(self.world.zone)

    @property
    def bill(self) -> float:
        import_price, export_price = self.world.prices()
        grid_kw = np.array([home.power_kw[GRID] for home in self.homes])
        bill = (grid_kw * np.where(grid_kw > 0, import_price, export_price)).sum() * SLOT_HOURS
        if peak := self.world.scenario.tariff.peak:
            local = local_seconds(slot_starts(self.world.slots.start, len(self.world.slots)), self.world.zone)
            bill += sum(peak.bill(local, np.full(len(local), SLOT_HOURS), home_kw) for home_kw in grid_kw)
        return float(bill + sum(home.running_cost[-1] for home in self.homes))

    @property
    def charge_gained_kwh(self) -> float:
        return float(sum(home.stored_kwh[-1] - home.stored_kwh[0] for home in self.homes))

    @property
    def cost(self) -> float:
        """The bill, less the charge and heat gained at the run's lowest import price: hoarding earns nothing."""
        return self.bill - self.charge_gained_kwh * max(float(self.world.prices()[0].min()), 0)

    @property
    def limit_violations(self) -> int:
        return int(sum(home.broke_limit.sum() for home in self.homes))

    def figures(self) -> dict[str, Any]:
        return {
            "cost": round(self.cost, 4),
            "bill": round(self.bill, 4),
            "charge_gained_kwh": round(self.charge_gained_kwh, 4),
            "peak_kw": round(self.peak_kw, 4),
            "peak_time": self.peak_time.isoformat(),
            "limit_violations": self.limit_violations,
        }


@dataclass(frozen=True)
class Results:
    world: World
    request: DispatchRequest
    model: Manifest | None
    """The load forecast that the aggregator trained and sent out."""
    uncontrolled: Case
    alone: Case
    coordinated: Case
    event: EventResult | None = None
    learned_devices: int = 0
    """The devices that the aggregator was dispatching by their models as the run ended."""

    @property
    def fleet_limit_kw(self) -> float:
        """The limit, or the peak of a target."""
        return float(np.array(self.request.target_kw or self.request.limit_kw or 0.0).max())

    @property
    def target(self) -> dict[str, float] | None:
        if self.request.target_kw is None:
            return None
        target_kw = np.array(self.request.target_kw, float)
        errors_kw, range_kw = np.abs(self.coordinated.fleet_kw - target_kw), np.ptp(target_kw)
        figures = {"range_kw": range_kw, "mean_error_kw": errors_kw.mean(), "worst_error_kw": errors_kw.max()}
        figures["mean_error"] = errors_kw.mean() / max(range_kw, 1e-3)
        return {name: round(float(value), 4) for name, value in figures.items()}

    @property
    def cases(self) -> dict[str, Case]:
        return {"uncontrolled": self.uncontrolled, "alone": self.alone, "coordinated": self.coordinated}

    @property
    def saving_kept(self) -> float | None:
        """None when the homes save nothing alone."""
        saved_alone = self.uncontrolled.cost - self.alone.cost
        if saved_alone < _SMALLEST_SAVING:
            return None
        return (self.uncontrolled.cost - self.coordinated.cost) / saved_alone

    @property
    def commands_missed(self) -> int:
        return int(sum(home.missed_command.sum() for case in self.cases.values() for home in case.homes))

    def figures(self) -> dict[str, Any]:
        world = self.world
        return {
            "homes": len(world.dwellings),
            "seed": world.seed,
            "start": world.start.astimezone(world.zone).isoformat(),
            "end": world.end.astimezone(world.zone).isoformat(),
            "fleet_limit_kw": self.fleet_limit_kw,
            "saving_kept": None if self.saving_kept is None else round(self.saving_kept, 4),
            "limit_violations": self.alone.limit_violations + self.coordinated.limit_violations,
            "commands_missed": self.commands_missed,
            "onnx_inferences": self.alone.inferences + self.coordinated.inferences,
            "mqtt_messages": self.coordinated.messages,
            "trained_model": self.model.version if self.model else None,
            "learned_devices": self.learned_devices,
            "target": self.target,
            "event": self.event.figures() if self.event else None,
        } | {name: case.figures() for name, case in self.cases.items()}
