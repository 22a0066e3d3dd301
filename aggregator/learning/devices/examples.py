"""What the models learn from: actions that were tried in a state, and what came of them."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from protocol.models.devices.bundle import Design
from protocol.models.devices.model import Actions, Ranges, Singles

_HALVINGS = 8

Step = Callable[[Singles, Actions], tuple[Singles, NDArray[np.bool_]]]
"""From inputs and an action for each row: the next states, and whether the actions are feasible."""


@dataclass(frozen=True)
class Simulator:
    design: Design
    step: Step
    likely: Callable[[Singles, np.random.Generator], Singles] = lambda inputs, _: inputs
    """Turns inputs that were drawn evenly over their ranges into ones that are worth more to learn from."""


@dataclass(frozen=True)
class Examples:
    inputs: Singles
    actions: Actions
    next_states: Singles
    """Of use only where the action is feasible, and NaN where it is not known."""
    feasible: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.actions)

    def take(self, rows: NDArray[np.generic] | slice) -> "Examples":
        return Examples(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def transitions(self) -> "Examples":
        return self.take(self.feasible & np.isfinite(self.next_states).all(axis=1))


def joined(*parts: Examples) -> Examples:
    return Examples(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Examples)))


def drawn_examples(simulator: Simulator, count: int, rng: np.random.Generator) -> Examples:
    inputs = simulator.likely(Ranges(simulator.design).draw(rng, count), rng)
    actions = rng.integers(len(simulator.design.action_kw), size=count)
    return Examples(inputs, actions, *simulator.step(inputs, actions))


def cautious(simulator: Simulator, margin: float) -> Simulator:
    """The simulator also refuses whatever is refused `margin` of a state's range away, so that drift stays feasible."""
    ranges, reach = Ranges(simulator.design), _reach(simulator.design, margin)
    moves = [sign * move for move in np.diag(reach)[reach > 0] for sign in (-1, 1)]

    def step(inputs: Singles, actions: Actions) -> tuple[Singles, NDArray[np.bool_]]:
        next_states, feasible = simulator.step(inputs, actions)
        for move in moves:
            rows = np.flatnonzero(feasible)
            feasible[rows] = simulator.step(np.clip(inputs[rows] + move, ranges.low, ranges.high), actions[rows])[1]
        return next_states, feasible

    return replace(simulator, step=step)


def with_margin(design: Design, examples: Examples, margin: float, rng: np.random.Generator) -> Examples:
    """`cautious` for a device that cannot be asked: each refusal is added again at a state nearby."""
    refused = examples.take(~examples.feasible)
    moved = refused.inputs + _reach(design, margin) * rng.choice([-1, 1], refused.inputs.shape)
    return joined(examples, replace(refused, inputs=moved.astype(np.float32)))


def _reach(design: Design, margin: float) -> Singles:
    ranges = Ranges(design)
    drifts = (ranges.step == 0) & (np.arange(len(ranges.low)) < len(design.state))
    return np.asarray(margin * (ranges.high - ranges.low) * drifts, np.float32)


def boundary_examples(simulator: Simulator, drawn: Examples, rng: np.random.Generator) -> Examples:
    """Move the continuous inputs of each example. Where that changes the verdict, close in on the change."""
    is_continuous = Ranges(simulator.design).step == 0
    moved = np.where(is_continuous, drawn.inputs[rng.permutation(len(drawn))], drawn.inputs)
    crosses = simulator.step(moved, drawn.actions)[1] != drawn.feasible
    near, far, found = drawn.take(crosses), moved[crosses], []
    inside = near.inputs
    for _ in range(_HALVINGS):
        middle = (inside + far) / 2
        found.append(Examples(middle, near.actions, *simulator.step(middle, near.actions)))
        is_same = (found[-1].feasible == near.feasible)[:, None]
        inside, far = np.where(is_same, middle, inside), np.where(is_same, far, middle)
    return joined(*found)
