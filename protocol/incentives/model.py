"""Runs an incentive-response network: reads each home's last events once, then answers any number of offers."""

from collections.abc import Callable
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hearth_runtime.slots import Floats
from protocol.incentives import features
from protocol.incentives.events import Events
from protocol.incentives.features import Singles
from protocol.incentives.messages import IncentiveNetwork
from protocol.models.onnx_runner import PLAIN_OPERATORS, ModelError, OnnxRunner
from protocol.price_response.model import Traits

_OPERATORS = PLAIN_OPERATORS | {"Expand", "Shape", "Softmax", "Split"}
# Rows beyond this no longer fit the processor's cache.
_BATCH_ROWS = 2048


class Answer(NamedTuple):
    """By home and offer."""

    kw: Floats
    variance: Floats


Response = Callable[[Floats, Floats], Answer]
"""From rates and slopes by home and offer. A single row of them is for every home."""


class IncentiveModel:
    def __init__(self, network: IncentiveNetwork) -> None:
        self.network, self.manifest = network, network.manifest
        self._runner = OnnxRunner(network.onnx, f"model {self.manifest.version}", _OPERATORS)
        widths = features.input_shapes(self.manifest.home_size, self.manifest.state_size, offers=3)
        feed = {name: np.zeros((2, *width), np.float32) for name, width in widths.items()}
        self._runner.try_out(feed, features.OUTPUT, (2, self.manifest.state_size + 6))

    def read(self, traits: Traits, events: Events) -> tuple[Response, Answer]:
        """The response in each home's last event, and what it would have expected in each of those before.

        Of the last event, only the time, the weather and the baseline are read.
        """
        manifest, scale_kw = self.manifest, traits.scale_kw[:, None]
        ranges = manifest.rate_range, manifest.slope_range
        seen = features.of_events(events, traits.scale_kw, ZoneInfo(manifest.timezone), *ranges)
        state = np.zeros((len(scale_kw), manifest.state_size), np.float32)

        def run(step: int, rate: Floats, slope: Floats) -> tuple[Singles, Answer]:
            offers = np.stack([features.scaled(rate, ranges[0]), features.scaled(slope, ranges[1])], axis=-1)
            names = features.HOUR_INPUT, features.CONDITIONS_INPUT, features.BEFORE_INPUT
            feed = {name: each[:, step] for name, each in zip(names, seen, strict=True)}
            feed |= {features.HOME_INPUT: traits.vectors, features.STATE_INPUT: state}
            to_each = np.broadcast_to(np.nan_to_num(offers).astype(np.float32), (len(state), *offers.shape[1:]))
            answers = self._in_batches(feed | {features.OFFERS_INPUT: to_each})
            mean, spread = np.split(answers[:, manifest.state_size :], 2, axis=1)
            return answers[:, : manifest.state_size], Answer(mean * scale_kw, (spread * scale_kw) ** 2)

        expected = np.zeros((2, *events.start[:, :-1].shape))
        for step in range(expected.shape[2]):
            after, expected[..., step, None] = run(step, events.rate[:, step, None], events.slope[:, step, None])
            state = np.where(np.isfinite(events.start[:, step, None]), after, state)
        return lambda rate, slope: run(-1, rate, slope)[1], Answer(*expected)

    def _in_batches(self, feed: dict[str, Singles]) -> Singles:
        homes, offers, _ = feed[features.OFFERS_INPUT].shape
        answers = np.empty((homes, self.manifest.state_size + 2 * offers), np.float32)
        for first in range(0, homes, size := max(_BATCH_ROWS // offers, 1)):
            part = {name: np.ascontiguousarray(each[first : first + size]) for name, each in feed.items()}
            answers[first : first + size] = self._runner.run(part, features.OUTPUT, answers[first : first + size].shape)
        if not np.isfinite(answers).all():
            raise ModelError(f"model {self.manifest.version} returns values that are not finite")
        return answers
