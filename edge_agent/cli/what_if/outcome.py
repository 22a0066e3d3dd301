"""What a home does over a series, planned or replayed, and how that is printed."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TextIO

from edge_agent.home.settings import HomeSettings
from edge_agent.planning.horizon import Horizon
from edge_agent.snapshot import GRID
from hearth_runtime.slots import Floats


@dataclass(frozen=True)
class Outcome:
    home: HomeSettings
    series: Horizon
    power_kw: Mapping[str, Floats]
    """By device, and `GRID`."""
    levels: Mapping[str, Floats] = field(default_factory=dict)
    """By column name: a charge or temperature at each row's end."""
    reasons: Mapping[str, list[str]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def bill(self) -> float:
        """With fuel and wear, and what the series adds to a peak charge and in surcharges."""
        series, grid_kw, peak = self.series, self.power_kw[GRID], self.home.tariff.peak
        costs = (device.running_cost(self.power_kw[name], series.hours) for name, device in self.home.devices.items())
        peak_bill = (
            peak.bill(series.local_edges[:-1], series.hours, grid_kw, series.peak.earlier_days_kw) if peak else 0
        )
        surcharges = (each.bill(series.local_edges[:-1], series.hours, grid_kw) for each in self.home.tariff.allowances)
        return series.energy_bill(grid_kw) + sum(costs) + peak_bill + sum(surcharges)

    def columns(self) -> dict[str, list[Any]]:
        numbers = {f"{name}_kw": self.power_kw[name] for name in (GRID, *self.home.devices)} | dict(self.levels)
        starts = (datetime.fromtimestamp(edge, self.series.zone) for edge in self.series.edges[:-1])
        return (
            {"time": [start.isoformat() for start in starts]}
            | {heading: (values.round(5) + 0.0).tolist() for heading, values in numbers.items()}
            | {f"{name}_reason": reasons for name, reasons in self.reasons.items()}
        )

    def rows(self) -> list[dict[str, Any]]:
        columns = self.columns()
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def write_csv(self, file: TextIO) -> None:
        writer, columns = csv.writer(file, lineterminator="\n"), self.columns()
        writer.writerow(columns)
        for row in zip(*columns.values(), strict=True):
            writer.writerow(f"{cell:.5f}" if isinstance(cell, float) else cell for cell in row)
