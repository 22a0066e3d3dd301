"""The load forecast network: an LSTM that corrects the home's usual day."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import torch

from aggregator.learning.load_forecast.examples import Examples, split_examples
from aggregator.learning.networks import seed_torch, to_onnx, version_fields
from hearth_runtime.slots import Floats
from protocol.models.bundles import Bundle, Manifest
from protocol.models.load_forecast import FEATURES, INPUT_NAME, LEAD_WEIGHTS, OUTPUT_NAME, PAST_SLOTS, TASK
from protocol.models.load_model import LoadModel

HIDDEN_UNITS = 24
BATCH_SIZE = 64
_USUAL = FEATURES.index("usual")


class LoadLstm(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.lstm = torch.nn.LSTM(len(FEATURES), HIDDEN_UNITS, batch_first=True)
        self.correction = torch.nn.Linear(HIDDEN_UNITS, 1)
        # Training starts from the simple rule.
        torch.nn.init.zeros_(self.correction.weight)
        torch.nn.init.zeros_(self.correction.bias)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        hidden, _ = self.lstm(features)
        correction: torch.Tensor = self.correction(hidden[:, PAST_SLOTS:])[:, :, 0]
        return features[:, PAST_SLOTS:, _USUAL] + correction


def fit(examples: Examples, seed: int, passes: int = 1) -> LoadLstm:
    """Examples overlap, each a slot after the last. On a small fleet, a second pass learns its noise."""
    steps = max(passes * len(examples.features) // BATCH_SIZE, 10)
    seed_torch(seed)
    network = LoadLstm()
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, max_lr=0.01, total_steps=steps)
    features, load = torch.from_numpy(examples.features), torch.from_numpy(examples.load)
    weights, load = torch.from_numpy(LEAD_WEIGHTS).float() * load.isfinite(), load.nan_to_num()
    for batch in torch.randint(len(features), (steps, BATCH_SIZE)):
        loss = ((network(features[batch]) - load[batch]) ** 2 * weights[batch]).sum() / weights[batch].sum()
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return network.eval()


def export(network: LoadLstm, examples: Examples) -> bytes:
    return to_onnx(network, {INPUT_NAME: torch.from_numpy(examples.features[:2])}, OUTPUT_NAME)


def train_load_forecast(
    loads_kw: Sequence[Floats], rival: Bundle | None, now: datetime, seed: int, passes: int = 1
) -> tuple[Bundle, bool]:
    """The new bundle, and whether on held-out days it beats both the usual day and `rival`."""
    training, held_out = split_examples(loads_kw, np.random.default_rng(seed))
    onnx = export(fit(training, seed, passes), training)
    manifest = Manifest(task=TASK, **version_fields(now, onnx))
    # The exported model is the one judged, since it is the one that gateways run.
    error = _error(LoadModel(Bundle(manifest=manifest, onnx=onnx)).predict(held_out.features), held_out)
    rivals = {"usual_day_error": _error(held_out.features[:, PAST_SLOTS:, _USUAL].astype(float), held_out)}
    if rival is not None:
        rivals["previous_model_error"] = _error(LoadModel(rival).predict(held_out.features), held_out)
    manifest = manifest.model_copy(update={"metrics": {"error": error, **rivals}})
    return Bundle(manifest=manifest, onnx=onnx), error < min(rivals.values())


def _error(forecast: Floats, examples: Examples) -> float:
    """Root mean square, as a share of the home's mean load, weighted toward the next hours."""
    weights = LEAD_WEIGHTS * np.isfinite(examples.load)
    return round(float(np.sqrt(np.nansum((forecast - examples.load) ** 2 * weights) / weights.sum())), 4)
