"""What the home pays and earns in each coming slot."""

from datetime import datetime

import numpy as np

from edge_agent.settings import Tariff
from protocol.load_forecast import mean_of_known
from protocol.prices import PriceFeed
from protocol.slots import SLOTS_A_DAY, Floats, slot_of

_DAYS_FOR_ESTIMATE = 2


def home_prices(tariff: Tariff, spot: Floats) -> tuple[Floats, Floats]:
    """The import price and the export price."""
    return spot + tariff.import_fee, spot if tariff.export_price is None else np.full(len(spot), tariff.export_price)


def coming_spot_prices(feed: PriceFeed, now: datetime) -> Floats | None:
    """A day of prices, or None if this slot has none. A slot not yet published gets its mean of the last two days."""
    past_slots = _DAYS_FOR_ESTIMATE * SLOTS_A_DAY
    prices = feed.prices(slot_of(now) - past_slots, past_slots + SLOTS_A_DAY, now)
    coming = prices[past_slots:]
    if np.isnan(coming[0]):
        return None
    estimate = mean_of_known(prices[:past_slots].reshape(-1, SLOTS_A_DAY), float(np.nanmean(coming)))
    return np.where(np.isnan(coming), estimate, coming)
