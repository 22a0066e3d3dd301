"""The default networks. Each has a linear path that can be exact, and a small network for what that leaves."""

from functools import reduce

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, mse_loss

from aggregator.learning.devices.descent import BATCH_ROWS, Scaled, descend
from aggregator.learning.devices.examples import Examples
from protocol.models.devices.bundle import Design

HIDDEN, FACES = 64, 6
_FEW_ACTIONS = 8
_MOST_FITTED_ROWS = 40_000
# As a share of half a state's range. A linear path that leaves less needs no network beside it.
_EXACT = 1e-5
_FIRST_SHARPNESS, _LAST_SHARPNESS = 8.0, 600.0


def action_features(design: Design) -> Tensor:
    """A row for each action: 1, then what it draws and gives of each rating. Few actions get a column each instead."""
    if (count := len(design.action_kw)) <= _FEW_ACTIONS:
        return torch.tensor(np.column_stack([np.ones(count), np.eye(count)[:, 1:]]), dtype=torch.float32)
    factors = np.array([design.action_kw, *design.action_per_rating.values()])
    parts = [part / np.abs(part).max() for part in (*factors.clip(min=0), *factors.clip(max=0)) if part.any()]
    return torch.tensor(np.column_stack([np.ones(count), *parts]), dtype=torch.float32)


def _small_network(inputs: int, outputs: int) -> nn.Sequential:
    """The network starts out as zero, and so leaves the linear path to go first."""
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

    The classifier sees the estimator's linear path, so a limit on the next state is a plain face too.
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
        faces = self.faces(self.seen(inputs))
        each_face = [faces[:, at * self.width : (at + 1) * self.width] for at in range(FACES)]
        return reduce(torch.minimum, [face @ self.features.T for face in each_face])


def fit(design: Design, examples: Examples, held_out: Examples, steps: int) -> tuple[nn.Module, nn.Module]:
    estimator = Estimator(design)
    _fit_estimator(estimator, examples.transitions, held_out.transitions, steps)
    classifier = Classifier(estimator)
    _fit_classifier(classifier, examples, held_out, steps)
    return classifier, estimator


def _fit_estimator(estimator: Estimator, examples: Examples, held_out: Examples, steps: int) -> None:
    inputs, actions, next_states = map(torch.from_numpy, (examples.inputs, examples.actions, examples.next_states))
    per_unit, rows = estimator.scaled.per_unit[: estimator.states], torch.randperm(len(inputs))[:_MOST_FITTED_ROWS]
    change = (next_states - inputs[:, : estimator.states]) * per_unit
    _solve_path(estimator, inputs[rows], actions[rows], change[rows])
    with torch.no_grad():
        left = (next_states[rows] - estimator(inputs[rows], actions[rows])) * per_unit
    estimator.rest_size.copy_(left.square().mean(dim=0).sqrt())
    if estimator.rest_size.max() < _EXACT:
        estimator.rest = None
        return
    weight = per_unit / estimator.rest_size.clamp(min=_EXACT)
    others = [torch.from_numpy(each) for each in (held_out.inputs, held_out.actions, held_out.next_states)]

    def batch_loss(_: float) -> Tensor:
        rows = torch.randint(len(inputs), (BATCH_ROWS,))
        return mse_loss(estimator(inputs[rows], actions[rows]) * weight, next_states[rows] * weight)

    descend(estimator, batch_loss, lambda: mse_loss(estimator(*others[:2]) * weight, others[2] * weight), steps, 3e-3)


def _solve_path(estimator: Estimator, inputs: Tensor, actions: Tensor, change: Tensor) -> None:
    """Least squares, with a trace of ridge for terms that say the same, as the square of a switch does."""
    terms = torch.cat([estimator.path.terms(estimator.scaled(inputs)), torch.ones(len(inputs), 1)], dim=1).double()
    columns = (estimator.features[actions].double()[:, :, None] * terms[:, None, :]).flatten(1)
    gram = columns.T @ columns / len(columns) + 1e-10 * torch.eye(columns.shape[1])
    solved = torch.linalg.solve(gram, columns.T @ change.double() / len(columns)).T.reshape(-1, terms.shape[1])
    estimator.path.weights.weight.copy_(solved[:, :-1])
    estimator.path.weights.bias.copy_(solved[:, -1])


def _fit_classifier(classifier: Classifier, examples: Examples, held_out: Examples, steps: int) -> None:
    def tensors(part: Examples) -> tuple[Tensor, Tensor, Tensor]:
        seen = torch.cat([classifier.seen(inputs) for inputs in torch.split(torch.from_numpy(part.inputs), 2**15)])
        return seen, torch.from_numpy(part.actions), torch.from_numpy(part.feasible).float()

    (seen, actions, labels), others = tensors(examples), tensors(held_out)
    sharpness = torch.zeros(())
    classifier.register_buffer("kept_sharpness", sharpness)

    def batch_loss(done: float) -> Tensor:
        # Soft faces find their places, and sharp ones then settle them exactly.
        classifier.sharpness = _FIRST_SHARPNESS * (_LAST_SHARPNESS / _FIRST_SHARPNESS) ** done
        sharpness.fill_(classifier.sharpness)
        rows = torch.randint(len(seen), (BATCH_ROWS,))
        return binary_cross_entropy_with_logits(classifier.log_odds(seen[rows], actions[rows]), labels[rows])

    def held_out_loss() -> Tensor:
        return binary_cross_entropy_with_logits(classifier.log_odds(*others[:2]), others[2])

    descend(classifier, batch_loss, held_out_loss, steps, 3e-3, decay=0.05)
    classifier.sharpness = float(sharpness)
