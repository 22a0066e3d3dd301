"""A building as two heat stores, its air and its walls, each joined to the other and to the outdoors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from home_physics import Values

_COP_LOSS_PER_K = 0.025
RATED_OUTDOOR_C = {"heat": 7.0, "cool": 35.0}
"""Where EN 14511 rates an air-source unit."""


@dataclass(frozen=True)
class Building:
    """Each field is one number, or an array with one value for each home. Heat and gains enter the air."""

    air_kwh_per_k: Values
    wall_kwh_per_k: Values
    air_outdoor_k_per_kw: Values
    air_wall_k_per_kw: Values
    wall_outdoor_k_per_kw: Values
    gains_kw: Values = 0.0
    solar_m2: Values = 0.0
    """The area that turns irradiance into gains."""

    @classmethod
    def typical(cls, loss_kw_per_k: float, gains_kw: float | None = None) -> "Building":
        """A masonry house with this heat loss. People and appliances warm it by about 2 K."""
        loss = loss_kw_per_k
        return cls(8 * loss, 70 * loss, 2 / loss, 0.12 / loss, 1.88 / loss, 2 * loss if gains_kw is None else gains_kw)

    @property
    def loss_kw_per_k(self) -> Values:
        return 1 / self.air_outdoor_k_per_kw + 1 / (self.air_wall_k_per_kw + self.wall_outdoor_k_per_kw)

    def settled_wall_c(self, air_c: Values, outdoor_c: Values) -> Values:
        inner_share = self.air_wall_k_per_kw / (self.air_wall_k_per_kw + self.wall_outdoor_k_per_kw)
        return air_c + inner_share * (outdoor_c - air_c)

    def free_heat_kw(self, solar_w_m2: Values) -> Values:
        return self.gains_kw + self.solar_m2 * solar_w_m2 / 1000

    def step(self, hours: Values) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        """The exact step: (air, wall) after = carry @ (air, wall) + per_outdoor * outdoor_c + per_kw * heat_kw."""
        coupling = 1 / self.air_wall_k_per_kw
        to_air, to_wall = coupling / self.air_kwh_per_k, coupling / self.wall_kwh_per_k
        air_rate = -to_air - 1 / (self.air_outdoor_k_per_kw * self.air_kwh_per_k)
        wall_rate = -to_wall - 1 / (self.wall_outdoor_k_per_kw * self.wall_kwh_per_k)
        # Sylvester's formula for the exponential. The two eigenvalues are real and distinct.
        middle, half = (air_rate + wall_rate) / 2, (air_rate - wall_rate) / 2
        spread = np.sqrt(half**2 + to_air * to_wall)
        slow, fast = np.exp((middle + spread) * hours), np.exp((middle - spread) * hours)
        even, odd = (slow + fast) / 2, (slow - fast) / (2 * spread)
        entries = np.stack([even + odd * half, odd * to_air, odd * to_wall, even - odd * half], axis=-1)
        carry = entries.reshape(*entries.shape[:-1], 2, 2)
        air_k_per_kw = 1 / self.loss_kw_per_k
        settled = np.stack([air_k_per_kw, self.settled_wall_c(air_k_per_kw, 0.0)], axis=-1)
        return carry, 1 - carry.sum(axis=-1), settled - (carry @ settled[..., None])[..., 0]


def cop_at(rated_cop: float, mode: str, outdoor_c: Values) -> Values:
    """An air-source unit loses about 2.5% of its COP for each kelvin that the weather is harsher than at its rating."""
    harsher_k = (RATED_OUTDOOR_C[mode] - outdoor_c) * (1 if mode == "heat" else -1)
    cop: Values = np.maximum(rated_cop * np.clip(1 - _COP_LOSS_PER_K * harsher_k, 0.3, 1.5), min(rated_cop, 1))
    return cop
