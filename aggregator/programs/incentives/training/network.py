"""One LSTM over each home's events, with an embedding for each home. It is told nothing of why homes answer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from protocol.incentives.features import BEFORE, CONDITIONS, Singles
from protocol.incentives.messages import REMEMBERED_EVENTS

CELLS, WIDTH = 20, 64
# A home has traits that always hold, and traits for each part of the day. Where the parts begin is learned.
_LASTING, _PARTS, _PART_SIZE = 8, 8, 4
STATE_SIZE, HOME_SIZE = 2 * CELLS, _LASTING + _PARTS * _PART_SIZE
_KNOWN = len(CONDITIONS) + _PARTS + _LASTING + _PART_SIZE + 1
RUNS_A_BATCH, _RATE, _DECAY = 24, 1e-2, 0.02
# Noise on a home's traits keeps them from learning its few events by heart.
_JITTER = 0.07
_NEW_HOME_SHARE, _BLIND_SHARE = 0.08, 0.3
# There are far fewer events than rows, so an input that marks the event must earn its weight.
_RELIANCE_COST = 3e-4
_FIRST_OUTCOME = BEFORE.index("is_metered")


@dataclass(frozen=True)
class Examples:
    """By home and event."""

    hour: Singles
    conditions: Singles
    before: Singles
    offers: Singles
    reduction: Singles
    """NaN where it is unknown or held out."""
    exists: np.ndarray


class IncentiveLstm(nn.Module):
    """`forward` is one event, as exported. Training runs the same weights over runs of events."""

    def __init__(self) -> None:
        super().__init__()
        apart = 2 * torch.pi * ((torch.arange(24)[:, None] + 0.5) / 24 - (torch.arange(_PARTS) + 0.5) / _PARTS)
        self.day_parts = nn.Parameter(2 * apart.cos())
        self.lstm = nn.LSTM(_KNOWN + len(BEFORE), CELLS, batch_first=True)
        self.situation = nn.Linear(_KNOWN + CELLS, WIDTH)
        self.meaning, self.offered = nn.Linear(WIDTH, WIDTH), nn.Linear(2, WIDTH)
        self.deep, self.deeper = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.mean, self.spread = nn.Linear(WIDTH, 1), nn.Linear(WIDTH, 1)
        self.doubt = nn.Linear(_KNOWN + CELLS, 1)

    def over_runs(self, hour: Tensor, conditions: Tensor, before: Tensor, home: Tensor, offers: Tensor) -> Tensor:
        known = self._known(hour, conditions, home[:, None].expand(-1, hour.shape[1], -1))
        return self._answer(torch.cat([known, self.lstm(torch.cat([known, before], dim=-1))[0]], dim=-1), offers)

    def forward(
        self, hour: Tensor, conditions: Tensor, before: Tensor, home: Tensor, state: Tensor, offers: Tensor
    ) -> Tensor:
        lstm, known = dict(self.lstm.named_parameters()), self._known(hour, conditions, home)
        gates = torch.cat([known, before], dim=-1) @ lstm["weight_ih_l0"].T + lstm["bias_ih_l0"] + lstm["bias_hh_l0"]
        enter, keep, new, show = (gates + state[:, :CELLS] @ lstm["weight_hh_l0"].T).chunk(4, dim=-1)
        cell = keep.sigmoid() * state[:, CELLS:] + enter.sigmoid() * new.tanh()
        hidden = show.sigmoid() * cell.tanh()
        answer = self._answer(torch.cat([known, hidden], dim=-1)[:, None], offers)
        return torch.cat([hidden, cell, answer[..., 0], answer[..., 1]], dim=-1)

    def reliance(self) -> Tensor:
        """How much it leans on each of the inputs that all homes share in an event, and on its memory."""
        inputs, situation = dict(self.lstm.named_parameters())["weight_ih_l0"], self.situation.weight
        shared = slice(len(CONDITIONS) + _PARTS)
        columns = situation[:, shared], situation[:, _KNOWN:], inputs[:, shared], inputs[:, _KNOWN:]
        return torch.cat([(each.square().sum(dim=0) + 1e-12).sqrt() for each in columns]).sum()

    def _known(self, hour: Tensor, conditions: Tensor, home: Tensor) -> Tensor:
        parts = (hour @ (4 * self.day_parts)).softmax(dim=-1)
        by_part = torch.unflatten(home[..., _LASTING:], -1, (_PARTS, _PART_SIZE))
        traits = home[..., :_LASTING], (parts[..., None] * by_part).sum(dim=-2)
        is_new = 1 - (1e4 * (home * home).sum(dim=-1, keepdim=True)).tanh()
        return torch.cat([conditions, parts, *traits, is_new], dim=-1)

    def _answer(self, situation: Tensor, offers: Tensor) -> Tensor:
        context = self.meaning(silu(self.situation(situation)))
        mixed = silu(self.deep(silu(context + self.offered(offers))))
        mixed = mixed + silu(self.deeper(mixed))
        # The spread only looks on, or it would bend the mean toward what is easy to predict.
        spread = self.spread(mixed.detach()) + self.doubt(situation.detach()) - 2
        return torch.cat([self.mean(mixed) / 4, spread.sigmoid()], dim=-1)


def fit(
    examples: Examples, steps: int, rng: np.random.Generator, on_step: Callable[[], None]
) -> tuple[nn.Module, Singles]:
    network = IncentiveLstm()
    # All start alike, so a home that has shown little stays near the others.
    vectors = nn.Parameter(torch.zeros(len(examples.hour), HOME_SIZE))
    weights = [each for name, each in network.named_parameters() if name != "day_parts"]
    groups = [
        {"params": [*weights, vectors], "weight_decay": _DECAY},
        {"params": [network.day_parts], "weight_decay": 0},
    ]
    optimiser = torch.optim.AdamW(groups, _RATE, (0.9, 0.99), fused=True)
    ends = np.argwhere(np.isfinite(examples.reduction))
    for step in range(steps):
        for group in optimiser.param_groups:
            group["lr"] = _RATE * min(20 * (step + 1) / steps, 1 - step / steps)
        optimiser.zero_grad()
        torch.autograd.backward(
            _error(network, vectors, examples, ends[rng.integers(len(ends), size=RUNS_A_BATCH)], rng)
        )
        nn.utils.clip_grad_norm_(weights, 1.0, foreach=True)
        optimiser.step()
        on_step()
    return network.eval().requires_grad_(False), vectors.detach().numpy()


def _error(
    network: IncentiveLstm, vectors: Tensor, examples: Examples, picked: np.ndarray, rng: np.random.Generator
) -> Tensor:
    """On a run of events around each picked one. Some pass as a new home's, and some end in events yet unmetered."""
    homes, count, length = picked[:, :1], examples.exists.shape[1], REMEMBERED_EVENTS + 1
    earliest = examples.exists[homes[:, 0]].argmax(axis=1)[:, None]
    first = np.maximum(np.minimum(picked[:, 1:] - rng.integers(length, size=homes.shape), count - length), earliest)
    steps = first + np.arange(length)
    at = homes, np.minimum(steps, count - 1)
    before, blind_from = examples.before[at], rng.integers(int(length / _BLIND_SHARE), size=homes.shape)
    before[:, 0] = 0
    before[np.arange(length) >= blind_from, _FIRST_OUTCOME:] = 0
    is_known = torch.from_numpy(rng.random(homes.shape) > _NEW_HOME_SHARE)
    hour, conditions, offers = (torch.from_numpy(x[at]) for x in (examples.hour, examples.conditions, examples.offers))
    own = vectors[homes[:, 0]] + _JITTER * torch.randn(len(homes), HOME_SIZE)
    answer = network.over_runs(hour, conditions, torch.from_numpy(before), own * is_known, offers)
    reduction = torch.from_numpy(np.where(steps < count, examples.reduction[at], np.nan))
    counts = reduction.isfinite()
    squares, variance = (answer[..., 0] - reduction.nan_to_num()).square(), answer[..., 1].square() + 1e-6
    surprise = ((squares.detach() / variance + variance.log()) * counts).sum() / counts.sum()
    # Each kind of home is judged on its own scale, or the new ones' errors would drown the known ones'.
    errors = [((squares * (counts & kind)).sum() / counts.sum() + 1e-9).sqrt() for kind in (is_known, ~is_known)]
    return torch.as_tensor(
        errors[0] + _NEW_HOME_SHARE**0.5 * errors[1] + 0.01 * surprise + _RELIANCE_COST * network.reliance()
    )
