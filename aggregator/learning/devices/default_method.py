"""Fits the default networks."""

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, mse_loss

from aggregator.learning.devices.descent import descend
from aggregator.learning.devices.examples import Examples
from aggregator.learning.devices.networks import Classifier, Estimator
from protocol.models.devices.bundle import Design

BATCH_ROWS = 1024
_MOST_FITTED_ROWS = 40_000
# As a share of half a state's range. A linear path that leaves less needs no network beside it.
_EXACT = 1e-5
_FIRST_SHARPNESS, _LAST_SHARPNESS = 8.0, 600.0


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
