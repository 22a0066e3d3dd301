"""A battery with constant one-way efficiencies. Power is measured on the AC side; charging is positive."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Values = float | NDArray[np.float64]


@dataclass(frozen=True)
class BatteryModel:
    """Each field is one number, or an array with one value for each home."""

    capacity_kwh: Values
    charge_kw: Values
    discharge_kw: Values
    charge_efficiency: Values
    discharge_efficiency: Values

    def soc_after(self, soc: Values, power_kw: Values, hours: float) -> Values:
        stored_kw = (
            np.maximum(power_kw, 0) * self.charge_efficiency + np.minimum(power_kw, 0) / self.discharge_efficiency
        )
        return soc + stored_kw * hours / self.capacity_kwh

    def power_range_kw(self, soc: Values, hours: float, min_soc: Values, max_soc: Values) -> tuple[Values, Values]:
        """The lowest and highest power that can be held for `hours`. Rest is always within the range."""
        to_empty_kw = np.maximum(soc - min_soc, 0) * self.capacity_kwh * self.discharge_efficiency / hours
        to_full_kw = np.maximum(max_soc - soc, 0) * self.capacity_kwh / self.charge_efficiency / hours
        return -np.minimum(self.discharge_kw, to_empty_kw), np.minimum(self.charge_kw, to_full_kw)
