"""Chooses among an array's forecasts: the gateway's own, one from its tilt and azimuth, and Home Assistant's.

A service revises its past, and the gateway's own forecast is fitted to it. So each forecast is written down before
its hours begin, and only what was written is judged.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Protocol

import numpy as np
from pydantic import Field, FiniteFloat, TypeAdapter

from edge_agent.forecast import pv
from edge_agent.forecast.history import History
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.horizon import HORIZON_SLOTS
from edge_agent.store import Store
from edge_agent.store.kept import Kept
from hearth_runtime.slots import SLOT_SECONDS, SLOTS_A_DAY, Floats, slot_starts
from home_physics.solar import plane_irradiance
from protocol.models.load_forecast import HISTORY_SLOTS

OWN = "the gateway's own forecast"
_BLOCK_SLOTS = 24
"""As one block of six hours begins, the forecasts for the next are written down."""
_JUDGED_BLOCKS = 28
_LEAST_DAYLIGHT_SLOTS = 48
_DAYLIGHT_SHARE = 0.01
"""Of the array's rating."""
_NEW_SLOTS = 3 * SLOTS_A_DAY
"""With fewer readings than this, the gateway's own forecast has too little to go by."""
_Block = Annotated[list[FiniteFloat | None], Field(min_length=_BLOCK_SLOTS, max_length=_BLOCK_SLOTS)]
_WRITTEN = TypeAdapter(dict[int, dict[str, _Block]])


class PvFeed(Protocol):
    def pv_kw(self, first_slot: int, count: int) -> Floats:
        """Production, with NaN for slots that have no forecast."""


@dataclass(frozen=True)
class Verdict:
    ranked: tuple[str, ...]
    """The forecasts that go before the gateway's own, with the best first."""
    words: str


class PvChoice:
    def __init__(self, name: str, home: HomeSettings, store: Store, feeds: Mapping[str, PvFeed]) -> None:
        arrays, peaks_kw = home.forecast_arrays, home.having(lambda device: device.solar_peak_kw)
        array, self._peak_kw, self._store = arrays[name], peaks_kw[name], store
        # Arrays that name one entity share its forecast by their ratings.
        self._shares = [
            (feeds[entity], self._peak_kw / sum(peaks_kw[at] for at, each in arrays.items() if entity in each.forecast))
            for entity in array.forecast
            if entity in feeds
        ]
        place = home.weather if array.latitude is None else array
        self._plane = [
            each for each in (place.latitude, place.longitude, array.tilt, array.azimuth) if each is not None
        ]
        # A forecast is judged under its description, so other settings begin a new record.
        self._told = f"the forecast of {' and '.join(array.forecast)}" if self._shares else None
        self._geometric = None
        if array.tilt is not None:
            self._geometric = f"the forecast from tilt {array.tilt:g}° and azimuth {array.azimuth:g}°"
        self._readings = [
            History(partial(read, name), HISTORY_SLOTS) for read in (store.slot_means_kw, store.slot_levels)
        ]
        self._kept = Kept(f"PV forecasts/{name}", _WRITTEN)
        self._written = self._kept.read(store) or {}
        self._verdict: tuple[int, Verdict] | None = None

    def coming_kw(self, slot: int, own_kw: Floats, solar_w_m2: Floats | None) -> Floats:
        """Over the horizon. Where the best forecast ends, the next serves. `solar_w_m2` covers the history too."""
        forecasts_kw = {OWN: own_kw}
        if self._told:
            forecasts_kw[self._told] = np.sum(
                [share * feed.pv_kw(slot, HORIZON_SLOTS) for feed, share in self._shares], 0
            )
        if self._geometric:
            forecasts_kw[self._geometric] = self._geometric_kw(slot, solar_w_m2)
        self._write_down(slot, forecasts_kw)
        if self._verdict is None or self._verdict[0] != slot // _BLOCK_SLOTS:
            self._verdict = slot // _BLOCK_SLOTS, self.verdict(slot)
        chosen_kw = own_kw
        for source in reversed(self._verdict[1].ranked):
            chosen_kw = np.where(np.isnan(forecasts_kw[source]), chosen_kw, forecasts_kw[source])
        return chosen_kw

    def verdict(self, slot: int) -> Verdict:
        power_kw, held_back = (history.before(slot) for history in self._readings)
        produced_kw, is_new = np.where(held_back > 0, np.nan, -power_kw), np.isfinite(power_kw).sum() < _NEW_SLOTS
        own_kw, shares, remarks = self._as_written(OWN, slot), {}, []
        for source in filter(None, (self._told, self._geometric)):
            all_kw = np.array([produced_kw, own_kw, self._as_written(source, slot)])
            all_kw = all_kw[:, np.isfinite(all_kw).all(axis=0) & (all_kw.max(axis=0) > _DAYLIGHT_SHARE * self._peak_kw)]
            if all_kw.shape[1] < _LEAST_DAYLIGHT_SLOTS:
                shares[source] = 0.0 if is_new else np.inf
                remarks.append(f"{source} is judged after {_LEAST_DAYLIGHT_SLOTS // 4} hours of daylight")
                continue
            own_error_kw, error_kw = np.sqrt(np.mean((all_kw[1:] - all_kw[0]) ** 2, axis=1))
            shares[source] = error_kw / own_error_kw if own_error_kw else np.inf
            remarks.append(
                f"in {all_kw.shape[1] / 4:.0f} hours of daylight, {source} was off by {error_kw:.2f} kW, "
                f"and the gateway's own by {own_error_kw:.2f} kW"
            )
        ranked = tuple(source for source in sorted(shares, key=shares.__getitem__) if shares[source] < 1)
        return Verdict(ranked, "; ".join([f"planned on {(*ranked, OWN)[0]}", *remarks]))

    def _geometric_kw(self, slot: int, solar_w_m2: Floats | None) -> Floats:
        """Sunshine on the array's plane, times its rating at first, and then times its yield on record."""
        middles = slot_starts(slot - HISTORY_SLOTS, HISTORY_SLOTS + HORIZON_SLOTS) + SLOT_SECONDS / 2
        level_w_m2 = np.full(len(middles), np.nan) if solar_w_m2 is None else solar_w_m2
        history_kw = pv.usable_kw(*(history.before(slot) for history in self._readings))
        on_plane_w_m2 = plane_irradiance(middles, level_w_m2, *self._plane)
        return pv.expected_pv_kw(history_kw, self._peak_kw, on_plane_w_m2)[HISTORY_SLOTS:]

    def _write_down(self, slot: int, forecasts_kw: Mapping[str, Floats]) -> None:
        if (block := slot // _BLOCK_SLOTS + 1) in self._written:
            return
        self._written = {at: each for at, each in self._written.items() if block - _JUDGED_BLOCKS - 1 <= at < block}
        first = block * _BLOCK_SLOTS - slot
        self._written[block] = {
            source: [None if np.isnan(kw) else kw for kw in coming_kw[first : first + _BLOCK_SLOTS].round(3).tolist()]
            for source, coming_kw in forecasts_kw.items()
        }
        self._kept.save(self._store, self._written)

    def _as_written(self, source: str, slot: int) -> Floats:
        """Over the history before `slot`, with NaN but for the whole blocks of the last week."""
        blocks = range(slot // _BLOCK_SLOTS - _JUDGED_BLOCKS, slot // _BLOCK_SLOTS)
        unwritten = [None] * _BLOCK_SLOTS
        week_kw = np.array([self._written.get(block, {}).get(source, unwritten) for block in blocks], float).ravel()
        since = slot % _BLOCK_SLOTS
        return np.pad(week_kw, (HISTORY_SLOTS - len(week_kw) - since, since), constant_values=np.nan)
