"""Runs the home's own incentive-response model."""

import logging

import numpy as np

from edge_agent.programs.freshness import is_newer_model
from protocol.incentives.events import Events
from protocol.incentives.messages import Incentive, IncentiveNetwork, PastOffer
from protocol.incentives.model import IncentiveModel
from protocol.messages import MAX_POWER_KW
from protocol.models.onnx_runner import ModelError
from protocol.price_response.model import Traits
from protocol.transport.codec import Refusal

log = logging.getLogger(__name__)


class OwnModel:
    def __init__(self) -> None:
        self._model: IncentiveModel | None = None

    def install(self, network: IncentiveNetwork) -> None:
        """It is not stored, since the broker retains it and nothing in the home depends on it."""
        if is_newer_model(network.manifest, self._model.manifest if self._model else None):
            try:
                self._model = IncentiveModel(network)
            except ModelError as error:
                raise Refusal("malformed", str(error)) from error

    def expected_kw(self, offer: Incentive) -> float | None:
        """None without the model that the offer names."""
        if self._model is None or (own := offer.response) is None or own.model != self._model.manifest.version:
            return None
        told = offer.model_dump(include=set(PastOffer.model_fields))
        events = Events.of_offers([*offer.past, PastOffer(hours=offer.hours, reduction_kw=None, **told)])
        try:
            traits = Traits(np.array([own.scale_kw]), np.frombuffer(own.vector, "<f4")[None])
            answer = self._model.read(traits, events)[0](events.rate[:, -1:], events.slope[:, -1:])
        except ValueError as error:
            log.warning("cannot say what the model expects of the offer: %.300s", error)
            return None
        return round(float(answer.kw.clip(0, MAX_POWER_KW).item()), 3)
