"""Generates profiles with no guard, no repair and no backing out, and replays them in the true physics."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fleet_sim.studies.flexibility import demand, paper
from fleet_sim.studies.flexibility.paper import Figures, Homes, Mask
from hearth_runtime.slots import SLOTS_A_DAY, Floats
from protocol.models.devices.batch import Batch
from protocol.models.devices.model import Actions, DeviceModel, Singles
from protocol.models.devices.policies import Choice, uniformly
from protocol.models.devices.profiles import generate

DEFAULT, NAIVE, PAPER_METHOD = "default", "power_range", "paper_method"
SPREAD_BUFFER = 0.05
_HOUR_SLOTS = 4
_THRESHOLDS = {"start_below": 1, "stop_above": -1}


@dataclass(frozen=True)
class Row:
    home: str
    method: str
    buffer: float | None
    """None stands for the buffers in the manifest."""
    figures: Figures


@dataclass(frozen=True)
class Study:
    seed: int
    profiles: int
    has_published_demand: bool
    rows: list[Row]
    model_bytes: dict[str, int]
    starts_redrawn: dict[str, int]
    spread_kw: Floats
    """The feasible ones among the profiles from one state."""

    def figures(self) -> dict[str, Any]:
        found: dict[str, Any] = {"seed": self.seed, "profiles": self.profiles}
        found["heat_demand"] = "published" if self.has_published_demand else "generated"
        for home in paper.HOMES:
            shipped, *others = (row for row in self.rows if row.home == home)
            found[home] = _rounded(shipped.figures) | {
                "largest_model_bytes": self.model_bytes[home],
                "starts_redrawn": self.starts_redrawn[home],
                "others": [{"method": row.method, "buffer": row.buffer} | _rounded(row.figures) for row in others],
                "paper": [{"buffer": at} | _rounded(row) for (name, at), row in paper.TABLE.items() if name == home],
            }
        return found | {"feasible_from_one_state": len(self.spread_kw) / self.profiles}


def run_study(
    methods: Mapping[str, Mapping[str, DeviceModel]],
    published_kw: Floats | None,
    profiles: int,
    seed: int,
    on_home: Callable[[], None],
) -> Study:
    """`methods` has each method's model for each home."""
    rng, rows, shipped = np.random.default_rng(seed), [], methods[DEFAULT]
    redrawn = {}
    minutes_kw = demand.generated_kw(rng) if published_kw is None else published_kw
    for number, name in enumerate(paper.HOMES):
        rng = np.random.default_rng([seed, number])
        seasons = rng.integers(len(minutes_kw), size=profiles)
        homes, redrawn[name] = _starts(name, seasons, demand.sampled_kw(minutes_kw, seasons, rng), rng)
        rows.append(Row(name, DEFAULT, None, _trial(shipped[name], homes, None, rng)[0]))
        for method, models in methods.items():
            for buffer in paper.BUFFERS[: 1 if name == "battery" else None]:
                rows.append(Row(name, method, buffer, _trial(models[name], homes, buffer, rng)[0]))
        everything = np.ones((SLOTS_A_DAY, *homes.feasible().shape), dtype=bool)
        actions = rng.integers(everything.shape[2], size=(profiles, SLOTS_A_DAY))
        rows.append(Row(name, NAIVE, 0.0, judged(homes, actions, everything)[0]))
        on_home()
    sizes = {name: max(len(model.bundle.classifier), len(model.bundle.estimator)) for name, model in shipped.items()}
    spread_kw = _trial(shipped["combined"], _one_state(minutes_kw, profiles, rng), SPREAD_BUFFER, rng)[1]
    return Study(seed, profiles, published_kw is not None, rows, sizes, redrawn, spread_kw)


def judged(homes: Homes, actions: Actions, accepted: Mask) -> tuple[Figures, Mask]:
    """Also which profiles are feasible. A profile's ratings count up to its first infeasible action."""
    rows = np.arange(len(actions))
    is_feasible, is_relaxed = np.ones((2, len(actions)), dtype=bool)
    counts = np.zeros(4, dtype=np.int64)
    for slot_actions, rated in zip(actions.T, accepted, strict=True):
        truth = homes.feasible()
        counts += np.bincount((2 * truth[is_feasible] + rated[is_feasible]).ravel(), minlength=4)
        is_feasible &= truth[rows, slot_actions]
        is_relaxed &= homes.feasible(relaxed=True)[rows, slot_actions]
        homes = homes.after(slot_actions)
    rightly_refused, wrongly_accepted, wrongly_refused, rightly_accepted = counts.tolist()
    figures = Figures(
        float(is_feasible.mean()),
        wrongly_refused / max(wrongly_refused + rightly_accepted, 1),
        wrongly_accepted / max(wrongly_accepted + rightly_refused, 1),
        None if homes.kind == "battery" else float(is_relaxed.mean()),
    )
    return figures, is_feasible


def _starts(kind: str, seasons: Actions, demand_kw: Floats, rng: np.random.Generator) -> tuple[Homes, int]:
    """A start from which the physics allows no first hour at all tests no model. Its tank gets a middling charge."""
    homes = Homes.drawn(kind, seasons, demand_kw, rng)
    is_doomed = ~homes.can_last(_HOUR_SLOTS)
    if is_doomed.any():
        homes = replace(homes, tank_soc=np.where(is_doomed, rng.integers(30, 61, len(seasons)) / 100, homes.tank_soc))
    return homes, int(is_doomed.sum())


def _trial(model: DeviceModel, homes: Homes, buffer: float | None, rng: np.random.Generator) -> tuple[Figures, Floats]:
    most_dwell = next((each.high for each in model.manifest.state if each.name == "slots_since_switch"), 0)
    batch, choose, accepted = Batch.of(model.manifest, homes.situations(most_dwell), SLOTS_A_DAY), uniformly(rng), []

    def recording(choice: Choice) -> Actions:
        accepted.append(choice.accepted)
        return choose(choice)

    made = generate(
        model, batch, recording, backs_out=False, buffers=None if buffer is None else _buffers(model, buffer)
    )
    figures, is_feasible = judged(homes, made.actions, np.array(accepted))
    return figures, made.power_kw[is_feasible]


def _buffers(model: DeviceModel, buffer: float) -> Singles:
    """As in the paper, only the tank's artificial bounds get one."""
    return np.array([buffer * _THRESHOLDS.get(each.name, 0) for each in model.manifest.variables], dtype=np.float32)


def _one_state(minutes_kw: Floats, count: int, rng: np.random.Generator) -> Homes:
    """The state of the paper's Figure 5."""
    winter_kw = demand.sampled_kw(minutes_kw, np.zeros(1, dtype=np.int64), rng).repeat(count, axis=0)
    half, dwell, least, low, high = (np.full(count, value) for value in (0.5, 10.0, 2.0, 0.25, 0.85))
    return Homes("combined", half, half, np.ones(count, dtype=bool), dwell, least, least, low, high, winter_kw)


def _rounded(figures: Figures) -> dict[str, float | None]:
    return {name: None if value is None else round(value, 6) for name, value in figures._asdict().items()}
