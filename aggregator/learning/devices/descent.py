"""The scaling of inputs and the training loop, which both methods share."""

import copy
import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from protocol.models.devices.bundle import Design
from protocol.models.devices.model import Ranges

BATCH_ROWS = 1024
_CHECKS = 20


class Scaled(nn.Module):
    """Maps each input's range onto -1 to 1."""

    middle: Tensor
    per_unit: Tensor

    def __init__(self, design: Design) -> None:
        super().__init__()
        ranges = Ranges(design)
        self.register_buffer("middle", torch.from_numpy((ranges.low + ranges.high) / 2))
        self.register_buffer("per_unit", torch.from_numpy(2 / (ranges.high - ranges.low)))

    def forward(self, inputs: Tensor) -> Tensor:
        return (inputs - self.middle) * self.per_unit


def descend(
    network: nn.Module,
    batch_loss: Callable[[float], Tensor],
    held_out_loss: Callable[[], Tensor],
    steps: int,
    rate: float,
    decay: float = 0.0,
) -> None:
    """`batch_loss` is told the share of the steps done. The weights that did best on held-out examples are kept."""
    learning = {name: weights for name, weights in network.named_parameters() if weights.requires_grad}
    decaying = [weights for name, weights in learning.items() if name.startswith("rest.")]
    others = [weights for name, weights in learning.items() if not name.startswith("rest.")]
    groups = [{"params": decaying, "weight_decay": decay}, {"params": others, "weight_decay": 0.0}]
    optimiser = torch.optim.AdamW(groups, rate, fused=True)
    best_loss, best = math.inf, copy.deepcopy(network.state_dict())
    for step in range(1, steps + 1):
        for group in optimiser.param_groups:
            group["lr"] = rate * min(step / 100, 1) * (1.002 + math.cos(math.pi * step / steps)) / 2
        optimiser.zero_grad()
        torch.autograd.backward(batch_loss(step / steps))
        nn.utils.clip_grad_norm_(list(learning.values()), 1.0, foreach=True)
        optimiser.step()
        if (steps - step) % max(steps // _CHECKS, 1) == 0:
            with torch.no_grad():
                if (loss := float(held_out_loss())) < best_loss:
                    best_loss, best = loss, copy.deepcopy(network.state_dict())
    network.load_state_dict(best)
