"""A price-response network's inputs, which the trainer and those who run it must agree on."""

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import Floats
from protocol.price_response.metered import DAY_SECONDS

CONDITIONS_INPUT, PRICES_INPUT, HOME_INPUT, STATE_INPUT, OUTPUT = "conditions", "prices", "home", "state", "step"
READINGS = ("previous", "previous_known", "usual", "usual_known", "outdoor", "outdoor_known")
CONDITIONS = (*READINGS, "weekend", "into_hour", *(f"hour_{hour}" for hour in range(24)))
PRICES = ("price", "next", "after_next", "soon", "later", "lowest_later")
PAST_STEPS, SOON_STEPS, AHEAD_STEPS = 12, 4, 12
"""The network reads `PAST_STEPS` before the first that it predicts, and sees prices `AHEAD_STEPS` beyond each."""
USUAL_DAYS = 7
OUTDOOR_SCALE_K, _LARGEST_LOAD = 10, 20

Singles = NDArray[np.float32]


def usual(values: Floats, steps_a_day: int) -> Floats:
    """For each step, the mean at its time of day over the week before it, or NaN."""
    total, count = np.zeros_like(values), np.zeros(values.shape, np.int8)
    known, filled = np.isfinite(values), np.nan_to_num(values)
    for lag in range(steps_a_day, min(USUAL_DAYS * steps_a_day + 1, values.shape[-1]), steps_a_day):
        total[..., lag:] += filled[..., :-lag]
        count[..., lag:] += known[..., :-lag]
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def conditions(previous_load: Floats, usual_load: Floats, outdoor_c: Floats, local_seconds: Floats) -> Singles:
    """Loads are multiples of the home's scale. A gap and a load that lies in the future look the same."""
    features = np.zeros((*previous_load.shape, len(CONDITIONS)), np.float32)
    for at, values in enumerate((previous_load, usual_load, outdoor_c / OUTDOOR_SCALE_K)):
        features[..., 2 * at] = np.nan_to_num(values).clip(-_LARGEST_LOAD, _LARGEST_LOAD)
        features[..., 2 * at + 1] = np.isfinite(values)
    day, second = np.divmod(np.broadcast_to(local_seconds, previous_load.shape), DAY_SECONDS)
    hour, into = np.divmod(second, 3600)
    features[..., CONDITIONS.index("weekend")] = (day + 3) % 7 >= 5
    features[..., CONDITIONS.index("into_hour")] = into / 3600
    np.put_along_axis(features, CONDITIONS.index("hour_0") + hour.astype(np.intp)[..., None], 1, axis=-1)
    return features


def price_features(prices: Floats) -> Singles:
    """For all steps but the last `AHEAD_STEPS`. A home that plans answers the coming prices too."""
    steps, singles = prices.shape[-1] - AHEAD_STEPS, prices.astype(np.float32)
    ahead = np.stack([singles[..., lead : lead + steps] for lead in range(AHEAD_STEPS + 1)])
    summaries = ahead[1 : SOON_STEPS + 1].mean(axis=0), ahead[1:].mean(axis=0), ahead[1:].min(axis=0)
    return np.stack([*ahead[:3], *summaries], axis=-1)


def without_gaps(prices: Floats, steps_a_day: int, otherwise: float) -> Floats:
    """A missing price is the usual one at that time of day, or else the last known."""
    prices = np.where(np.isnan(prices), usual(prices, steps_a_day), prices)
    last_known = np.maximum.accumulate(np.isfinite(prices) * np.arange(prices.shape[-1]), axis=-1)
    return np.nan_to_num(np.take_along_axis(prices, last_known, axis=-1), nan=otherwise)
