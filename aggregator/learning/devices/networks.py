"""The default networks. Each has a linear path that can be exact, and a small network for what that leaves."""

import numpy as np
import torch
from torch import Tensor, nn

from protocol.models.devices.bundle import Design
from protocol.models.devices.model import Ranges

HIDDEN, FACES = 64, 6
_FEW_ACTIONS = 8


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


def action_features(design: Design) -> Tensor:
    """A row for each action: 1, then what it draws and gives of each rating. Few actions get a column each instead."""
    if (count := len(design.action_kw)) <= _FEW_ACTIONS:
        return torch.tensor(np.column_stack([np.ones(count), np.eye(count)[:, 1:]]), dtype=torch.float32)
    factors = np.array([design.action_kw, *design.action_per_rating.values()])
    parts = [part / np.abs(part).max() for part in (*factors.clip(min=0), *factors.clip(max=0)) if part.any()]
    return torch.tensor(np.column_stack([np.ones(count), *parts]), dtype=torch.float32)


def _small_network(inputs: int, outputs: int) -> nn.Sequential:
    """It starts out as zero, and so leaves the linear path to go first."""
    last = nn.Linear(HIDDEN, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, HIDDEN), nn.ReLU(), last)


class LinearPath(nn.Module):
    """The change of each state for each action feature, as linear in the scaled inputs and their pairwise products."""

    left: Tensor
    right: Tensor

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        # A product with a matrix of ones and zeros picks columns faster than an index does.
        for name, columns in zip(("left", "right"), torch.triu_indices(inputs, inputs), strict=True):
            self.register_buffer(name, torch.eye(inputs)[:, columns].contiguous())
        self.weights = nn.Linear(inputs + self.left.shape[1], outputs).requires_grad_(False)

    def terms(self, scaled: Tensor) -> Tensor:
        return torch.cat([scaled, (scaled @ self.left) * (scaled @ self.right)], dim=1)

    def forward(self, scaled: Tensor) -> Tensor:
        changes: Tensor = self.weights(self.terms(scaled))
        return changes


class Estimator(nn.Module):
    """Predicts the change of state. An error in that does not grow with the state itself."""

    features: Tensor
    rest_size: Tensor

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.register_buffer("features", action_features(design))
        self.states, self.width = len(design.state), self.features.shape[1]
        self.scaled, self.path = Scaled(design), LinearPath(len(design.variables), self.states * self.width)
        self.rest: nn.Module | None = _small_network(len(design.variables) + self.width, self.states)
        self.register_buffer("rest_size", torch.zeros(self.states))

    def forward(self, inputs: Tensor, action: Tensor) -> Tensor:
        scaled, features = self.scaled(inputs), self.features.index_select(0, action)
        change = (self.path(scaled).reshape(-1, self.states, self.width) * features.unsqueeze(1)).sum(dim=2)
        if self.rest is not None:
            change = change + self.rest_size * self.rest(torch.cat([scaled, features], dim=1))
        next_state: Tensor = inputs[:, : self.states] + change / self.scaled.per_unit[: self.states]
        return next_state


class Classifier(nn.Module):
    """An action is feasible if it is on the right side of each of a few faces, which are linear in its features.

    It sees the estimator's linear path, so a limit on the next state is a plain face too.
    """

    features: Tensor

    def __init__(self, estimator: Estimator) -> None:
        super().__init__()
        self.register_buffer("features", estimator.features.clone())
        self.scaled, self.path, self.width = estimator.scaled, estimator.path, estimator.width
        seen = len(self.scaled.middle) + self.path.weights.out_features
        self.linear, self.rest = nn.Linear(seen, FACES * self.width), _small_network(seen, FACES * self.width)
        self.linear.weight.data *= 0.2
        self.sharpness = 1.0

    def seen(self, inputs: Tensor) -> Tensor:
        scaled = self.scaled(inputs)
        return torch.cat([scaled, self.path(scaled)], dim=1)

    def faces(self, seen: Tensor) -> Tensor:
        faces: Tensor = self.sharpness * (self.linear(seen) + self.rest(seen))
        return faces

    def log_odds(self, seen: Tensor, action: Tensor) -> Tensor:
        """For training: of one action a row, and with a soft minimum, so that every face learns."""
        sides = (self.faces(seen).reshape(-1, FACES, self.width) * self.features[action].unsqueeze(1)).sum(dim=2)
        return -torch.logsumexp(-sides, dim=1)

    def forward(self, inputs: Tensor) -> Tensor:
        sides = [face @ self.features.T for face in self._each_face(self.faces(self.seen(inputs)))]
        lowest = sides[0]
        for side in sides[1:]:
            lowest = torch.minimum(lowest, side)
        return lowest

    def _each_face(self, faces: Tensor) -> list[Tensor]:
        return [faces[:, at * self.width : (at + 1) * self.width] for at in range(FACES)]
