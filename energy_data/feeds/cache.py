"""What a feed knows, slot by slot, and the file that keeps it across a restart."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from energy_data.intervals import Quantity
from energy_data.sources.replies import Reply
from hearth_runtime.files.atomic import replace_file
from hearth_runtime.slots import Floats, window

log = logging.getLogger(__name__)

_MAX_CACHE_BYTES = 2**20


@dataclass(frozen=True)
class Known:
    """Never changed, only replaced, so another thread reads it without a lock."""

    first_slot: int = 0
    series: dict[Quantity, Floats] = field(default_factory=dict)
    currency: str | None = None
    fetched: float = 0.0

    def values(self, quantity: Quantity, first_slot: int, count: int) -> Floats:
        return window(self.series.get(quantity, np.empty(0)), self.first_slot, first_slot, count)

    def with_reply(self, reply: Reply, slots: range, now: float) -> "Known":
        """Only `slots` are kept. If the reply adds nothing to them, this is returned as it is."""
        base = self if reply.currency == self.currency else Known()
        series = {
            quantity: base.values(quantity, slots.start, len(slots)) for quantity in {*base.series, *reply.series}
        }
        changed = False
        for quantity, intervals in reply.series.items():
            new = intervals.slot_means(slots.start, len(slots)).round(7)
            differs = np.isfinite(new) & ~(np.abs(new - series[quantity]) < 2e-7)
            series[quantity][differs] = new[differs]
            changed |= bool(differs.any())
        if not changed:
            return self
        used = np.flatnonzero(np.isfinite(list(series.values())).any(axis=0))
        series = {quantity: values[used[0] : used[-1] + 1] for quantity, values in series.items()}
        return Known(slots.start + int(used[0]), series, reply.currency, now)


class _Saved(BaseModel):
    key: str
    first_slot: int = Field(ge=0, le=10**7)
    series: dict[Quantity, list[FiniteFloat | None]]
    currency: str | None
    fetched: FiniteFloat


class Cache:
    def __init__(self, path: Path | None, key: str) -> None:
        """What was saved under another `key` belongs to other settings."""
        self._path, self._key = path, key
        self._saved: Known | None = None
        self.fault: str | None = None

    def load(self) -> Known:
        self._saved = Known()
        if self._path is None:
            return self._saved
        try:
            with self._path.open("rb") as file:
                saved = _Saved.model_validate_json(file.read(_MAX_CACHE_BYTES))
            if saved.key == self._key:
                series = {quantity: np.array(values, dtype=float) for quantity, values in saved.series.items()}
                self._saved = Known(saved.first_slot, series, saved.currency, saved.fetched)
        except FileNotFoundError:
            pass
        except (OSError, ValidationError):
            log.warning("%s cannot be read, so it is fetched again", self._path)
        return self._saved

    def save(self, known: Known) -> None:
        if self._path is None or known is self._saved:
            return
        series = {
            quantity: [None if np.isnan(value) else value for value in values.tolist()]
            for quantity, values in known.series.items()
        }
        saved = _Saved(
            key=self._key, first_slot=known.first_slot, series=series, currency=known.currency, fetched=known.fetched
        )
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(self._path, saved.model_dump_json().encode())
            self._saved, self.fault = known, None
        except OSError as error:
            if self.fault is None:
                log.warning("%s cannot be written: %s", self._path, error.strerror)
            self.fault = f"its cache cannot be written: {error.strerror}"
