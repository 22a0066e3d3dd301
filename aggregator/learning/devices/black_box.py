"""A user's simulator of a device: a Python file with ACTIONS_KW, STATE, CONDITIONS and step()."""

import math
import runpy
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from aggregator.learning.devices.examples import Simulator
from hearth_runtime.errors import InputError, first_fault
from protocol.models.devices.bundle import Design
from protocol.models.devices.model import Actions, Singles


def load_simulator(path: Path, name: str) -> Simulator:
    """This runs the file, with the user's own rights."""
    defined = _called(path, lambda: runpy.run_path(str(path)))
    if missing := [key for key in ("ACTIONS_KW", "STATE", "step") if key not in defined]:
        raise InputError(f"{path}: does not define {' or '.join(missing)}. docs/flexibility.md has an example")
    try:
        design = Design(
            name=name,
            state=_variables(path, "STATE", defined["STATE"]),
            conditions=_variables(path, "CONDITIONS", defined.get("CONDITIONS", {})),
            action_kw=defined["ACTIONS_KW"],
        )
    except ValidationError as error:
        raise InputError(f"{path}: {first_fault(error).replace('action_kw', 'ACTIONS_KW')}") from error
    state_names, condition_names = ([each.name for each in part] for part in (design.state, design.conditions))

    def step_row(row: list[float], power_kw: float) -> list[float]:
        state = dict(zip(state_names, row, strict=False))
        after = defined["step"](state, dict(zip(condition_names, row[len(state) :], strict=True)), power_kw)
        if after is None:
            return [math.nan] * len(state_names)
        try:
            if all(map(math.isfinite, values := [float(after[key]) for key in state_names])):
                return values
        except (KeyError, IndexError, TypeError, ValueError):
            pass
        raise InputError(f"{path}: step() returned {after!r:.200}. It must return None, or a number for each of STATE")

    def step(inputs: Singles, actions: Actions) -> tuple[Singles, NDArray[np.bool_]]:
        rows = _called(path, lambda: list(map(step_row, inputs.tolist(), np.take(design.action_kw, actions).tolist())))
        next_states = np.array(rows, dtype=np.float32).reshape(-1, len(state_names))
        return next_states, ~np.isnan(next_states[:, 0])

    return Simulator(design, step)


def _variables(path: Path, table_name: str, table: Any) -> Any:
    if not isinstance(table, Mapping) or not all(
        isinstance(each, tuple | list) and len(each) in (2, 3) for each in table.values()
    ):
        raise InputError(f"{path}: {table_name} must give each name (low, high), or (low, high, step)")
    return [dict(zip(("name", "low", "high", "step"), (name, *each), strict=False)) for name, each in table.items()]


def _called(path: Path, call: Callable[[], Any]) -> Any:
    try:
        return call()
    except InputError:
        raise
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        raise InputError(f"{path}: {f'line {lines[-1]}: ' if lines else ''}{type(error).__name__}: {error}") from error
