"""The offers that homes have had, and what came of them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from hearth_runtime.slots import Floats, from_epoch
from protocol.incentives.messages import PastOffer


@dataclass(frozen=True)
class Events:
    """By home and then in the order of time, with NaN for the unknown. A home that has had fewer begins with gaps."""

    start: Floats
    hours: Floats
    outdoor_c: Floats
    baseline_kw: Floats
    rate: Floats
    slope: Floats
    reduction_kw: Floats

    @classmethod
    def of_rows(cls, rows_by_home: Sequence[Floats | Sequence[Sequence[float | None]]]) -> Self:
        """A row has the fields in their order."""
        table = np.full((len(fields(cls)), len(rows_by_home), max(map(len, rows_by_home), default=0)), np.nan)
        for home, rows in enumerate(rows_by_home):
            if len(rows):
                table[:, home, -len(rows) :] = np.array(rows, dtype=float).T
        return cls(*table)

    @classmethod
    def of_offers(cls, offers: Sequence[PastOffer]) -> Self:
        return cls.of_rows([[(each.start.timestamp(), *list(each.model_dump().values())[1:]) for each in offers]])

    def offers(self, home: int) -> tuple[PastOffer, ...]:
        own = self.take(slice(home, home + 1), np.isfinite(self.start[home]))
        names, rows = list(PastOffer.model_fields)[1:], own.table[:, 0].T.tolist()
        known = ([None if np.isnan(value) else value for value in row] for row in rows)
        return tuple(PastOffer(start=from_epoch(at or 0), **dict(zip(names, row, strict=True))) for at, *row in known)

    @property
    def table(self) -> Floats:
        return np.stack([getattr(self, field.name) for field in fields(self)])

    def take(self, homes: np.ndarray | slice = slice(None), steps: np.ndarray | slice = slice(None)) -> Self:
        return type(self)(*(getattr(self, field.name)[homes][:, steps] for field in fields(self)))

    def then(self, later: "Events") -> Self:
        """With the gaps moved to the front."""
        table = np.concatenate([self.table, later.table], axis=2)
        order = np.argsort(np.isfinite(table[0]), axis=1, kind="stable")
        return type(self)(*np.take_along_axis(table, order[None], axis=2))
