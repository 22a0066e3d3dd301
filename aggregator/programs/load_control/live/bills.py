"""What switching a unit adds to its home's bill. The preview and the running shed count it alike."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from aggregator.programs.load_control.live.members import Member
from aggregator.programs.load_control.live.requests import SLOT_MINUTES, Window
from aggregator.programs.load_control.units import Units
from hearth_runtime.slots import Floats

_EXPORTING_KW = -0.1


class Bills:
    """Arrays are by minute and unit."""

    def __init__(self, members: Sequence[Member], window: Window, minutes: range) -> None:
        slots, units_in = np.array(minutes) // SLOT_MINUTES, Counter(member.key[0] for member in members)
        self._price_of_heat = np.zeros(len(members))
        self._planned_kw, self._import_price, self._export_price = terms = np.zeros((3, len(minutes), len(members)))
        for at, member in enumerate(members):
            if (offer := member.offer) is not None:
                columns = (slots - offer.slot).clip(0, len(offer.planned_kw) - 1)
                terms[:, :, at] = offer.planned_kw[columns], offer.import_price[columns], offer.series[5, columns]
                terms[0, :, at] /= units_in[member.key[0]]
                last = min(max(window.steered_minutes[-1] // SLOT_MINUTES - offer.slot, 0), len(offer.planned_kw) - 1)
                self._price_of_heat[at] = offer.series[5 if offer.planned_kw[last] < _EXPORTING_KW else 4, last]
        self._is_shed = np.isin(minutes, window.shed_minutes)[:, None]

    def stored_worth(self, units: Units, rise_k: Floats) -> Floats:
        """By unit: what a change in its room's temperature saves its home once the thermostat is back.

        Without it, a home would be repaid for where its thermostat's cycle happened to begin and end.
        """
        return np.asarray(units.sign * rise_k * units.building.air_kwh_per_k / units.cop * self._price_of_heat)

    def added_cost(self, saved_kw: Floats) -> Floats:
        """By unit. In a shed no battery takes up the power, so a home that had no import to save exports it."""
        planned_kw, buy, sell = self._planned_kw, self._import_price, self._export_price
        after, before = (kw * np.where(kw > 0, buy, sell) for kw in (planned_kw - saved_kw, planned_kw))
        outside = -saved_kw * np.where(planned_kw < _EXPORTING_KW, sell, buy)
        return np.asarray(np.where(self._is_shed, after - before, outside).sum(axis=0) / 60)
