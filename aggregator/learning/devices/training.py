"""From examples to a bundle. Only calling `train` needs torch."""

from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum

import numpy as np

from aggregator.learning.devices.examples import (
    Examples,
    Simulator,
    boundary_examples,
    cautious,
    drawn_examples,
    joined,
    with_margin,
)
from protocol.models.devices.bundle import Design, DeviceBundle, DeviceManifest, sha256
from protocol.models.devices.model import ACTION, INPUTS, LOG_ODDS, NEXT_STATE, DeviceModel

_LEAST_EXAMPLES = 20
_MOST_JUDGED = 20_000


class Method(StrEnum):
    DEFAULT = "default"
    PAPER = "paper"


@dataclass(frozen=True)
class TrainingSet:
    design: Design
    examples: Examples
    held_out: Examples
    """These choose the weights to keep."""
    judged: Examples
    """These have no part in training, and give the manifest's metrics."""
    assumed: Examples | None = None
    """Refusals that were never seen, and are learned all the same."""

    @property
    def lack(self) -> str:
        """Why nothing can be learned from the set, if so."""
        if (refused := int((~self.examples.feasible).sum())) < _LEAST_EXAMPLES:
            return f"it shows {refused} refused actions to learn the limits from, and {_LEAST_EXAMPLES} are needed"
        if min(len(part.transitions) for part in (self.examples, self.held_out, self.judged)) < _LEAST_EXAMPLES:
            return "it shows too few actions that were carried out to learn what they do"
        return ""

    def with_margin(self, margin: float, seed: int) -> "TrainingSet":
        rng = np.random.default_rng(seed)
        examples, held_out = (with_margin(self.design, part, margin, rng) for part in (self.examples, self.held_out))
        return replace(self, examples=examples, held_out=held_out)


def simulated_training_set(
    simulator: Simulator, draws: int, method: Method, seed: int, margin: float = 0.0
) -> TrainingSet:
    rng, teacher = np.random.default_rng(seed), cautious(simulator, margin)

    def examples(count: int) -> Examples:
        drawn = drawn_examples(teacher, count, rng)
        return drawn if method == Method.PAPER else joined(drawn, boundary_examples(teacher, drawn, rng))

    few = min(draws // 8, _MOST_JUDGED)
    return TrainingSet(simulator.design, examples(draws), examples(few), drawn_examples(simulator, few, rng))


def train(training_set: TrainingSet, method: Method, steps: int, seed: int, now: datetime) -> DeviceModel:
    import torch

    from aggregator.learning.devices import default_method, paper_method
    from aggregator.learning.networks import seed_torch, to_onnx

    seed_torch(seed)
    fit = paper_method.fit if method == Method.PAPER else default_method.fit
    examples, assumed = training_set.examples, training_set.assumed
    examples = examples if assumed is None else joined(examples, assumed)
    classifier, estimator = fit(training_set.design, examples, training_set.held_out, steps)
    inputs, action = torch.tensor(training_set.examples.inputs[:2]), torch.tensor(training_set.examples.actions[:2])
    files = {
        "classifier": to_onnx(classifier.eval(), {INPUTS: inputs}, LOG_ODDS),
        "estimator": to_onnx(estimator.eval(), {INPUTS: inputs, ACTION: action}, NEXT_STATE),
    }

    def model(metrics: dict[str, float]) -> DeviceModel:
        checksums = {f"{name}_sha256": sha256(content) for name, content in files.items()}
        manifest = DeviceManifest(**training_set.design.model_dump(), **checksums, trained_at=now, metrics=metrics)
        return DeviceModel(DeviceBundle(manifest=_text_of(manifest), **files))

    return model(_metrics(model({}), training_set.judged))


def _text_of(manifest: DeviceManifest) -> str:
    """A line for each field, so that a list of actions does not take hundreds."""
    lines = (manifest.model_dump_json(include={name})[1:-1] for name in DeviceManifest.model_fields)
    return "{\n " + ",\n ".join(lines) + "\n}\n"


def _metrics(model: DeviceModel, judged: Examples) -> dict[str, float]:
    accepted = model.rate(judged.inputs)[np.arange(len(judged)), judged.actions] >= model.least_log_odds
    moves = judged.transitions
    estimated = model.ranges.snap(model.estimate(moves.inputs, moves.actions))
    missed = estimated - model.ranges.snap(moves.next_states.copy())
    metrics = {
        "false_negative_rate": (~accepted & judged.feasible).sum() / max(judged.feasible.sum(), 1),
        "false_positive_rate": (accepted & ~judged.feasible).sum() / max((~judged.feasible).sum(), 1),
    }
    for variable, error in zip(model.manifest.state, np.sqrt(np.mean(missed**2, axis=0)), strict=True):
        metrics[f"{variable.name[:58]}_error"] = error
    return {name: float(f"{value:.3g}") for name, value in metrics.items()}
