"""From past events to a model, and the verdict on it. Only calling `learn` needs torch."""

import hashlib
from collections.abc import Callable, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.programs.incentives.learned import LearnedHomes, scales_kw
from aggregator.programs.incentives.training.judging import held_out, judge
from protocol.incentives import features
from protocol.incentives.events import Events
from protocol.incentives.messages import TASK, IncentiveManifest, IncentiveNetwork
from protocol.price_response.model import Traits

LEAST_EVENTS = 12
_FEWEST_STEPS, _MOST_STEPS, _EXAMPLES_A_STEP, _STEPS_A_HOME = 200, 6000, 4, 4


def lack(history: Events) -> str:
    """Why nothing can be learned from it, if so."""
    is_metered = np.isfinite(history.reduction_kw)
    if (count := len(np.unique(history.start[is_metered]))) < LEAST_EVENTS:
        return f"{count} events have a reduction, and {LEAST_EVENTS} are needed"
    if not (np.ptp(history.rate[is_metered]) or np.ptp(history.slope[is_metered])):
        return "every offer was the same, which cannot show an answer to another"
    return ""


def learn(
    homes: Sequence[str],
    history: Events,
    zone: ZoneInfo,
    rival: LearnedHomes | None,
    now: datetime,
    seed: int = 1,
    on_progress: Callable[[float], None] = lambda _: None,
    steps: int | None = None,
) -> tuple[LearnedHomes, str]:
    """The new model, and why it should not be used, if so. `on_progress` is told the share of each step."""
    examples = int(np.isfinite(history.reduction_kw).sum())
    most = max(_MOST_STEPS, _STEPS_A_HOME * len(homes))
    steps = steps or int(np.clip(examples // _EXAMPLES_A_STEP, _FEWEST_STEPS, most))
    trained = _trained(homes, history, zone, now, seed, steps, lambda: on_progress(1 / steps))
    # The exported model is the one judged, since it is the one that runs.
    metrics, fault = judge(trained, homes, history), ""
    if metrics["home_error_kw"] >= metrics["usual_error_kw"]:
        fault = "on held-out events the model does no better than each home's mean reduction"
    if rival is not None:
        metrics["previous_model_error_kw"] = judge(rival, homes, history)["home_error_kw"]
        if metrics["home_error_kw"] >= metrics["previous_model_error_kw"]:
            fault = fault or f"on held-out events the new model does no better than {rival.manifest.version}"
    return trained.with_metrics(metrics), fault


def _trained(
    homes: Sequence[str],
    history: Events,
    zone: ZoneInfo,
    now: datetime,
    seed: int,
    steps: int,
    on_step: Callable[[], None],
) -> LearnedHomes:
    import torch

    from aggregator.learning.export import to_onnx
    from aggregator.programs.incentives.training import network

    # One thread gives the same weights on any number of cores, and leaves the others to the service.
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    is_metered, scale_kw = np.isfinite(history.reduction_kw), scales_kw(history)
    rates, slopes = ((float(x[is_metered].min()), float(x[is_metered].max())) for x in (history.rate, history.slope))
    offers = np.stack([features.scaled(history.rate, rates), features.scaled(history.slope, slopes)], axis=-1)
    examples = network.Examples(
        *features.of_events(history, scale_kw, zone, rates, slopes),
        np.nan_to_num(offers).astype(np.float32),
        np.where(held_out(history), np.nan, history.reduction_kw / scale_kw[:, None]).astype(np.float32),
        np.isfinite(history.start),
    )
    lstm, vectors = network.fit(examples, steps, np.random.default_rng(seed), on_step)
    shapes = features.input_shapes(network.HOME_SIZE, network.STATE_SIZE, offers=5)
    onnx = to_onnx(lstm, {k: torch.zeros(3, *v) for k, v in shapes.items()}, features.OUTPUT, [features.OFFERS_INPUT])
    manifest = IncentiveManifest(
        task=TASK,
        version=f"{now:%Y%m%d}-{hashlib.sha256(onnx + vectors.tobytes()).hexdigest()[:8]}",
        trained_at=now,
        sha256=hashlib.sha256(onnx).hexdigest(),
        timezone=zone.key,
        state_size=network.STATE_SIZE,
        home_size=network.HOME_SIZE,
        rate_range=rates,
        slope_range=slopes,
    )
    return LearnedHomes(IncentiveNetwork(manifest=manifest, onnx=onnx), homes, Traits(scale_kw, vectors))
