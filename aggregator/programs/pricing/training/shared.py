"""One LSTM for the whole fleet, with an embedding for each home."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from aggregator.programs.pricing.training.dataset import TrainingSet, Windows
from aggregator.programs.pricing.training.scaling import PriceScaling
from hearth_runtime.slots import Floats
from protocol.price_response.features import CONDITIONS, PRICES, Singles

CELLS, EMBEDDING, THRESHOLDS, HEAD = 48, 8, 24, 64
_SHARPNESS, _SHIFT, _LOUDNESS = 6.0, 0.3, 0.3
STATE_SIZE = 2 * CELLS
_WINDOWS_A_BATCH, _WARM_UP_STEPS = 64, 2
_RATE, _BETAS = 1.5e-2, (0.9, 0.99)
# Weights decay less where more examples hold them in place.
_MOST_DECAY, _DECAY_EXAMPLES = 0.15, 8000
_FLEET_STEPS = 60
"""For the one vector that suits all homes best, which a new home starts from."""
# A weight on a coming price must earn this much, or a search would find profit in its noise.
_LOOK_AHEAD_COST = 3e-4
_KNOWN, _PRESENT = len(CONDITIONS) + EMBEDDING, THRESHOLDS + 1


class Thresholds(nn.Module):
    """Soft steps along the price, which each home's embedding shifts. A plain network is slow to learn such edges."""

    def __init__(self, scaled_prices: Tensor) -> None:
        super().__init__()
        self.first_places = torch.quantile(scaled_prices, (torch.arange(THRESHOLDS) + 0.5) / THRESHOLDS)
        self.log_sharpness = nn.Parameter(torch.zeros(THRESHOLDS))
        self.shift = nn.Linear(EMBEDDING, THRESHOLDS)
        nn.init.zeros_(self.shift.bias)

    def forward(self, price: Tensor, home: Tensor) -> Tensor:
        places = self.first_places + _SHIFT * self.shift(home)[:, None]
        return torch.tanh((price - places) * (_SHARPNESS * self.log_sharpness.exp()))


class SharedLstm(nn.Module):
    """`forward` is one step, as exported. Training runs the same weights over whole windows."""

    def __init__(self, prices: Floats) -> None:
        super().__init__()
        self.scaling = PriceScaling(prices)
        known = prices[np.isfinite(prices)]
        self.thresholds = Thresholds(self.scaling(torch.tensor(known[:: len(known) // 10**5 + 1], dtype=torch.float32)))
        # The LSTM remembers no coming price, so that one reading of the past serves all candidates.
        self.lstm = nn.LSTM(_KNOWN + _PRESENT, CELLS, batch_first=True)
        # The last output is a linear path, which carries the load's trend into weather that was never seen.
        self.beside = nn.Linear(_KNOWN + THRESHOLDS + len(PRICES), HEAD + 1)
        self.remembered, self.out = nn.Linear(CELLS, HEAD, bias=False), nn.Linear(HEAD, 1)
        self.deeper = nn.Linear(HEAD, HEAD)

    def over_windows(self, conditions: Tensor, home: Tensor, prices: Tensor) -> Tensor:
        inputs = torch.cat(
            [conditions, home[:, None].expand(-1, conditions.shape[1], -1), self._seen(prices, home)], -1
        )
        return self._load(self.beside(inputs), self.lstm(inputs[..., : _KNOWN + _PRESENT])[0])[..., 0]

    def forward(self, conditions: Tensor, home: Tensor, prices: Tensor, state: Tensor) -> Tensor:
        lstm = dict(self.lstm.named_parameters())
        known, seen = torch.cat([conditions, home], dim=-1), self._seen(prices, home)

        def weighed(priced: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
            """What does not depend on the candidate is worked out once for each home."""
            return (known @ weight[:, :_KNOWN].T + bias)[:, None] + priced @ weight[:, _KNOWN:].T

        gates = weighed(seen[..., :_PRESENT], lstm["weight_ih_l0"], lstm["bias_ih_l0"] + lstm["bias_hh_l0"])
        enter, keep, new, show = (gates + state[..., :CELLS] @ lstm["weight_hh_l0"].T).chunk(4, dim=-1)
        cell = keep.sigmoid() * state[..., CELLS:] + enter.sigmoid() * new.tanh()
        hidden = show.sigmoid() * cell.tanh()
        load = self._load(weighed(seen, self.beside.weight, self.beside.bias), hidden)
        return torch.cat([load, hidden, cell], dim=-1)

    def look_ahead_size(self) -> Tensor:
        return torch.as_tensor(self.beside.weight[:, _KNOWN + _PRESENT :].norm(dim=0).sum())

    def _seen(self, prices: Tensor, home: Tensor) -> Tensor:
        scaled = self.scaling(prices)
        return torch.cat([_LOUDNESS * self.thresholds(scaled[..., :1], home), scaled], dim=-1)

    def _load(self, beside: Tensor, hidden: Tensor) -> Tensor:
        mixed = silu(beside[..., :HEAD] + self.remembered(hidden))
        return torch.as_tensor(self.out(mixed + silu(self.deeper(mixed))) + beside[..., HEAD:])


def fit(
    training_set: TrainingSet, steps: int, rng: np.random.Generator, on_step: Callable[[], None]
) -> tuple[nn.Module, Singles]:
    """The network, and a vector for each home and then the fleet's."""
    network = SharedLstm(training_set.history.price)
    # All start alike, so a home that has shown little stays near the others.
    vectors = nn.Parameter(torch.zeros(len(training_set.scales_kw), EMBEDDING))
    decay = min(_DECAY_EXAMPLES / len(training_set.examples), _MOST_DECAY)
    optimiser = torch.optim.AdamW([*network.parameters(), vectors], _RATE, _BETAS, weight_decay=decay, fused=True)
    for _ in _descent(optimiser, steps):
        drawn = training_set.windows(_WINDOWS_A_BATCH, rng)
        torch.autograd.backward(
            _error(network, drawn, vectors[drawn.homes]) + _LOOK_AHEAD_COST * network.look_ahead_size()
        )
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
        on_step()
    network.requires_grad_(False)
    fleet = nn.Parameter(vectors.detach().mean(dim=0, keepdim=True))
    for _ in _descent(torch.optim.Adam([fleet], _RATE), _FLEET_STEPS):
        torch.autograd.backward(
            _error(network, training_set.windows(_WINDOWS_A_BATCH, rng), fleet.expand(_WINDOWS_A_BATCH, -1))
        )
    return network.eval(), torch.cat([vectors, fleet]).detach().numpy()


def _descent(optimiser: torch.optim.Optimizer, steps: int) -> Iterator[None]:
    """The caller works out the gradients at each yield. The rate rises briefly, and then falls to nothing."""
    for step in range(steps):
        yield
        optimiser.param_groups[0]["lr"] = _RATE * min(20 * (step + 1) / steps, 1 - step / steps)
        optimiser.step()
        optimiser.zero_grad()


def _error(network: SharedLstm, drawn: Windows, vectors: Tensor) -> Tensor:
    conditions, prices, load = map(torch.from_numpy, (drawn.conditions, drawn.prices, drawn.load))
    counts = load.isfinite()
    counts[:, :_WARM_UP_STEPS] = False
    missed = (network.over_windows(conditions, vectors, prices) - load.nan_to_num()) * counts
    return (missed.square().sum() / counts.sum().clamp(min=1) + 1e-9).sqrt()
