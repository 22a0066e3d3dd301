"""The figures of a run, all worked out from the simulated homes' truth."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from aggregator.fleet.groups import Groups
from aggregator.programs.dispatch.requests import TOLERANCE_KW, DispatchRequest
from edge_agent.snapshot import GRID
from fleet_sim.runs.event import EventResult
from fleet_sim.simulation.scenario import World
from fleet_sim.simulation.truth import Truth
from hearth_runtime.slots import SLOT_HOURS, Floats, slot_starts, start_of
from hearth_runtime.timetable import local_seconds
from protocol.models.bundles import Manifest

_SMALLEST_SAVING = 0.005


@dataclass(frozen=True)
class GroupLoad:
    """By slot."""

    grid_kw: Floats
    least_kw: Floats
    most_kw: Floats

    @property
    def limit_shares(self) -> Floats:
        limit_kw = np.where(self.grid_kw > 0, self.most_kw, -self.least_kw)
        return np.asarray(np.abs(self.grid_kw) / np.maximum(limit_kw, TOLERANCE_KW))

    @property
    def worst_limit_share(self) -> float:
        return round(float(self.limit_shares.max()), 4)

    def figures(self) -> dict[str, float]:
        return {
            "peak_kw": round(max(0.0, float(self.grid_kw.max())), 4),
            "export_peak_kw": round(max(0.0, -float(self.grid_kw.min())), 4),
            "worst_limit_share": self.worst_limit_share,
            "hours_over_limits": float((self.limit_shares > 1).sum() * SLOT_HOURS),
        }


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
    def export_peak_kw(self) -> float:
        return max(0.0, -float(self.fleet_kw.min()))

    @cached_property
    def groups(self) -> dict[str, GroupLoad]:
        """Those that the scenario names."""
        world, grid_kw = self.world, [home.power_kw[GRID] for home in self.homes]
        tree = Groups(world.scenario.groups, world.zone)
        totals_kw = tree.totals(list(world.home_groups.values()), grid_kw)
        least_kw, most_kw = tree.standing_bounds_kw(world.slots.start, len(world.slots))
        loads = dict(zip(tree.names, map(GroupLoad, totals_kw, least_kw, most_kw), strict=True))
        return {name: loads[name] for name in world.scenario.groups}

    @property
    def worst_limit_share(self) -> float | None:
        return max((each.worst_limit_share for each in self.groups.values()), default=None)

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
            "export_peak_kw": round(self.export_peak_kw, 4),
            "limit_violations": self.limit_violations,
            "worst_limit_share": self.worst_limit_share,
            "groups": {name: group.figures() for name, group in self.groups.items()},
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
    alarms: int = 0
    distrusted: tuple[str, ...] = ()
    """The homes of which the aggregator had learned that they do less than half of what they say."""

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
            "idle_homes": sorted(world.idle_homes),
            "distrusted_homes": self.distrusted,
            "alarms": self.alarms,
            "target": self.target,
            "event": self.event.figures() if self.event else None,
        } | {name: case.figures() for name, case in self.cases.items()}
