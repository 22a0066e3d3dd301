"""Brings prices of any currency to a range that a network can learn from."""

import numpy as np
import torch
from torch import Tensor, nn

from hearth_runtime.slots import Floats


class PriceScaling(nn.Module):
    """Linear around the usual price, and logarithmic in a spike."""

    def __init__(self, prices: Floats) -> None:
        super().__init__()
        known = prices[np.isfinite(prices)]
        self.low, self.high, self.middle = float(known.min()), float(known.max()), float(np.median(known))
        self.spread = max(float(np.abs(known - self.middle).mean()), 1e-9)

    def forward(self, prices: Tensor) -> Tensor:
        return torch.asinh((prices.clamp(self.low, self.high) - self.middle) / self.spread)
