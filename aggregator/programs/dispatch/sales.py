"""What a sold reduction has delivered at the meters."""

from datetime import datetime

import numpy as np

from aggregator.programs.dispatch.requests import Sale
from aggregator.programs.views import Progress
from hearth_runtime.slots import slot_of, to_wire_with_gaps, window


def add_delivery(progress: Progress, sale: Sale, start: datetime) -> None:
    """The chart gets the baseline of the sale, since the homes' own plans change once they have prepared for it."""
    power, is_sold = progress.power, np.array(sale.shed_kw) > 0
    sold_kw = np.where(is_sold, sale.baseline_kw, np.nan)
    baseline_kw = window(sold_kw, slot_of(start), slot_of(power.start), len(power.metered_kw))
    below_kw = baseline_kw - np.array(power.metered_kw, float)
    progress.asked_kw = progress.promised_kw = round(sum(sale.shed_kw) / int(is_sold.sum()), 3)
    progress.delivered_kw = round(float(np.nanmean(below_kw)), 3) if np.isfinite(below_kw).any() else None
    shown_kw = np.where(np.isnan(baseline_kw), np.array(power.baseline_kw, float), baseline_kw)
    power.baseline_kw = to_wire_with_gaps(shown_kw, 2)
