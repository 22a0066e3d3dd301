"""How much of a pledge a home can be counted on for, by what its meter showed of its earlier ones."""

from collections.abc import Sequence

import numpy as np

from aggregator.programs.incentives.live.payment import Deal
from aggregator.programs.incentives.live.tables import NAME
from aggregator.store.sql import Sql
from hearth_runtime.slots import Floats

_REMEMBERED_EVENTS, _SHARES = 20, (0.1, 1.25)
_HOME_PRIOR_KWH, _FLEET_PRIOR_KWH = 4.0, 2.0
"""One home's baseline is rough, so its own record counts only over some events."""


def record_kwh(sql: Sql, home: str, before: float) -> tuple[float, float]:
    """What it has pledged and delivered. No event counts for more than its pledge away from that pledge."""
    query = f"""SELECT terms, "end" - start, delivered_kwh FROM claims WHERE home = ? AND "end" <= ?
                AND programme = '{NAME}' AND delivered_kwh IS NOT NULL ORDER BY "end" DESC LIMIT ?"""
    pledged_kwh = delivered_kwh = 0.0
    for terms, seconds, kwh in sql.execute(query, [home, int(before), _REMEMBERED_EVENTS]).fetchall():
        pledged_kwh += (pledge_kwh := Deal.model_validate_json(terms).first_kw * seconds / 3600)
        delivered_kwh += min(max(kwh, -pledge_kwh), 2 * pledge_kwh)
    return pledged_kwh, delivered_kwh


def counted_shares(records_kwh: Sequence[tuple[float, float]]) -> Floats:
    """By home. One with no record counts as the others do together."""
    pledged_kwh, delivered_kwh = np.reshape(records_kwh, (-1, 2)).T
    usual = (delivered_kwh.sum() + _FLEET_PRIOR_KWH) / (pledged_kwh.sum() + _FLEET_PRIOR_KWH)
    shares = (delivered_kwh + usual * _HOME_PRIOR_KWH) / (pledged_kwh + _HOME_PRIOR_KWH)
    return np.asarray(shares.clip(*_SHARES).round(3))
