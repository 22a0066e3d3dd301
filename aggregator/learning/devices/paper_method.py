"""The networks of Förderer and Schmeck, "State-based load profile generation for modeling energetic flexibility"."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, mse_loss

from aggregator.learning.devices.descent import BATCH_ROWS, Scaled, descend
from aggregator.learning.devices.examples import Examples
from protocol.models.devices.bundle import Design

WIDTH, MODULES, L1_WEIGHT = 128, 3, 1e-8


class GatedResidual(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.value, self.gate = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH)

    def forward(self, hidden: Tensor) -> Tensor:
        return hidden + torch.tanh(self.value(hidden)) * torch.sigmoid(self.gate(hidden))


class Estimator(nn.Module):
    """Predicts the next state itself, from the inputs and a one-hot action."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.scaled, self.states = Scaled(design), len(design.state)
        # Looking up a row is the same as multiplying by a one-hot vector.
        self.first, self.action = nn.Linear(len(design.variables), WIDTH), nn.Embedding(len(design.action_kw), WIDTH)
        nn.init.normal_(self.action.weight, std=0.02)
        self.layers = nn.Sequential(*(GatedResidual() for _ in range(MODULES)), nn.Linear(WIDTH, self.states))

    def forward(self, inputs: Tensor, action: Tensor) -> Tensor:
        scaled = self.layers(self.first(self.scaled(inputs)) + self.action(action))
        next_state: Tensor = self.scaled.middle[: self.states] + scaled / self.scaled.per_unit[: self.states]
        return next_state


def fit(design: Design, examples: Examples, held_out: Examples, steps: int) -> tuple[nn.Module, nn.Module]:
    layers: list[nn.Module] = [nn.Linear(len(design.variables), WIDTH)]
    layers += [nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.ReLU()) for _ in range(MODULES)]
    classifier = nn.Sequential(Scaled(design), *layers, nn.Linear(WIDTH, len(design.action_kw)))
    estimator = Estimator(design)

    def rating_loss(part: Examples) -> Tensor:
        log_odds = classifier(torch.from_numpy(part.inputs)).gather(1, torch.from_numpy(part.actions)[:, None])
        return binary_cross_entropy_with_logits(log_odds[:, 0], torch.from_numpy(part.feasible).float())

    def state_loss(part: Examples) -> Tensor:
        per_unit = estimator.scaled.per_unit[: estimator.states]
        estimate = estimator(torch.from_numpy(part.inputs), torch.from_numpy(part.actions))
        return mse_loss(estimate * per_unit, torch.from_numpy(part.next_states) * per_unit)

    def train(network: nn.Module, loss: Callable[[Examples], Tensor], pool: Examples, others: Examples) -> None:
        def batch_loss(_: float) -> Tensor:
            sizes = torch.stack([weights.abs().sum() for weights in network.parameters()])
            return loss(pool.take(torch.randint(len(pool), (BATCH_ROWS,)).numpy())) + L1_WEIGHT * sizes.sum()

        descend(network, batch_loss, lambda: loss(others), steps, 2e-3)

    train(classifier, rating_loss, examples, held_out)
    train(estimator, state_loss, examples.transitions, held_out.transitions)
    return classifier, estimator
