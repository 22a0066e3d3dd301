"""Comfort: the predicted mean vote (PMV), the percentage dissatisfied (PPD), and the band that a limit allows."""

from collections.abc import Callable

import numpy as np

from home_physics import Values

SAFE_C = 18.0, 28.0
_MET_W_M2, _RESTING_MET, _STILL_AIR_M_S = 58.15, 1.2, 0.1
# For both sexes, by the most clothing that each row covers: Buratti, Ricciardi and Vergoni, "HVAC systems testing and
# checking: a simplified model to predict thermal comfort conditions in moderate environments".
_SHORT_CLO = 0.5, 1.0
_SHORT_COEFFICIENTS = np.array([[0.2803, 0.1717, 7.1383], [0.1383, 0.0269, 3.0190], [0.1478, -0.1371, 2.5239]])

Pmv = Callable[[Values, Values, Values], Values]
"""From the air's temperature, its relative humidity in percent, and the clothing in clo."""


def vapour_kpa(air_c: Values, humidity_percent: Values) -> Values:
    return np.asarray(humidity_percent / 100 * np.exp(16.6536 - 4030.183 / (air_c + 235)))


def short_pmv(air_c: Values, humidity_percent: Values, clothing_clo: Values) -> Values:
    """A linear fit. It is too loose to set a real home's band: in winter clothes, it finds 12 °C tolerable."""
    per_k, per_kpa, offset = _SHORT_COEFFICIENTS[np.searchsorted(_SHORT_CLO, clothing_clo)].T
    return np.asarray(per_k * air_c + per_kpa * vapour_kpa(air_c, humidity_percent) - offset)


def iso_pmv(air_c: Values, humidity_percent: Values, clothing_clo: Values) -> Values:
    """ISO 7730, for someone seated in still air, among walls as warm as the air."""
    metabolism, insulation = _RESTING_MET * _MET_W_M2, 0.155 * np.asarray(clothing_clo)
    area = np.where(insulation <= 0.078, 1 + 1.29 * insulation, 1.05 + 0.645 * insulation)
    skin_c, vapour_pa = 35.7 - 0.028 * metabolism, 1000 * vapour_kpa(air_c, humidity_percent)

    def from_clothes(surface_c: Values) -> Values:
        convection = np.maximum(2.38 * np.abs(surface_c - air_c) ** 0.25, 12.1 * _STILL_AIR_M_S**0.5)
        radiation = 3.96e-8 * ((surface_c + 273) ** 4 - (air_c + 273) ** 4)
        return np.asarray(area * (radiation + convection * (surface_c - air_c)))

    surface_c = _root(lambda c: c + insulation * from_clothes(c) - skin_c, -20, 60)
    from_skin = 3.05e-3 * (5733 - 6.99 * metabolism - vapour_pa) + 0.42 * (metabolism - _MET_W_M2)
    from_breath = metabolism * (1.7e-5 * (5867 - vapour_pa) + 0.0014 * (34 - air_c))
    surplus = metabolism - from_skin - from_breath - from_clothes(surface_c)
    return np.asarray((0.303 * np.exp(-0.036 * metabolism) + 0.028) * surplus)


def ppd(pmv: Values) -> Values:
    """In percent. It is never below 5."""
    return np.asarray(100 - 95 * np.exp(-0.03353 * pmv**4 - 0.2179 * pmv**2))


def band_c(
    ppd_limit: Values, humidity_percent: Values, clothing_clo: Values, pmv: Pmv, safe_c: tuple[float, float] = SAFE_C
) -> tuple[Values, Values]:
    """The temperatures between which the limit holds, cut to `safe_c`."""
    most = _root(lambda vote: ppd(vote) - ppd_limit, 0, 5)
    return (
        _root(lambda c: pmv(c, humidity_percent, clothing_clo) + most, *safe_c),
        _root(lambda c: pmv(c, humidity_percent, clothing_clo) - most, *safe_c),
    )


def _root(rising: Callable[[Values], Values], low: Values, high: Values) -> Values:
    """The nearer end, if it lies outside."""
    for _ in range(32):
        middle = (low + high) / 2
        is_above = np.asarray(rising(middle)) > 0
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return np.asarray((low + high) / 2).round(6)
