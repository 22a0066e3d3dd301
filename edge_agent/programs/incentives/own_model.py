"""Runs the home's own incentive-response model."""

import logging

import numpy as np

from protocol.incentives.events import Events
from protocol.incentives.messages import Incentive, PastOffer
from protocol.incentives.model import IncentiveModel
from protocol.messages import MAX_POWER_KW
from protocol.price_response.model import Traits

log = logging.getLogger(__name__)


def expected_kw(model: IncentiveModel | None, offer: Incentive) -> float | None:
    """None without the model that the offer names."""
    if model is None or (own := offer.response) is None or own.model != model.manifest.version:
        return None
    told = offer.model_dump(include=set(PastOffer.model_fields))
    events = Events.of_offers([*offer.past, PastOffer(hours=offer.hours, reduction_kw=None, **told)])
    try:
        traits = Traits(np.array([own.scale_kw]), np.frombuffer(own.vector, "<f4")[None])
        answer = model.read(traits, events)[0](events.rate[:, -1:], events.slope[:, -1:])
    except ValueError as error:
        log.warning("cannot say what the model expects of the offer: %.300s", error)
        return None
    return round(float(answer.kw.clip(0, MAX_POWER_KW).item()), 3)
