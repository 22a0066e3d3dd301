"""The fleet's delivery, measured against homes that were held out by lot and made no offer."""

import math

import numpy as np
from pydantic import BaseModel, Field

from aggregator.programs.incentives.live.tables import IncentiveTables
from aggregator.span import Span
from aggregator.store import Store
from hearth_runtime.errors import InputError

LEAST_HOMES, _DEVIATIONS = 5, 2
"""On each side. With fewer, the spread between homes cannot be told."""


class Proof(BaseModel):
    """Homes whose readings do not cover the event are left out."""

    offered_homes: int = Field(description="Whatever they answered.")
    control_homes: int
    below_baseline_kw: float = Field(description="The offered homes together.")
    reduction_kw: float = Field(
        description="That, less what the control group shows they would have been below anyway."
    )
    reduction_range_kw: tuple[float, float] = Field(description="Two standard errors either way.")


def proof_of(store: Store, request_id: int, span: Span, least_share: float) -> Proof:
    def below_kw(baselines_kw: dict[str, float]) -> np.ndarray:
        each_kw = np.array([kw - store.books.grid_kw(home, least_share, span) for home, kw in baselines_kw.items()])
        return np.asarray(each_kw[np.isfinite(each_kw)])

    offered_kw, control_kw = map(below_kw, IncentiveTables(store.sql).baselines_kw(request_id))
    if min(len(offered_kw), len(control_kw)) < LEAST_HOMES:
        raise InputError(
            f"a proof needs the readings of {LEAST_HOMES} homes with an offer and {LEAST_HOMES} without. Request "
            f"{request_id} has {len(offered_kw)} and {len(control_kw)}"
        )
    kw = float(offered_kw.sum() - len(offered_kw) * control_kw.mean())
    # The control homes show what chance does to one home. The offered homes' own spread is mostly their answer.
    error_kw = float(control_kw.std(ddof=1)) * math.sqrt(len(offered_kw) * (1 + len(offered_kw) / len(control_kw)))
    return Proof(
        offered_homes=len(offered_kw),
        control_homes=len(control_kw),
        below_baseline_kw=round(float(offered_kw.sum()), 3),
        reduction_kw=round(kw, 3),
        reduction_range_kw=(round(kw - _DEVIATIONS * error_kw, 3), round(kw + _DEVIATIONS * error_kw, 3)),
    )
