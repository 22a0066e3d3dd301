"""A device that uses power and has no equations here. A bundle that was trained for it says what it can do."""

from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from edge_agent.devices.capabilities import LEFT_OVER_WORTH, OwnModel
from edge_agent.devices.kind import RUNNING_KW, Moment, PowerRange, Wish
from edge_agent.devices.situations import first_share
from edge_agent.devices.switched import SwitchedKind
from edge_agent.planning.choices import OneProfile
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import DevicePlan, Plan
from edge_agent.planning.problem import PlanReader, Problem
from edge_agent.planning.reasons import RUNNING, PlannedSlot, because
from edge_agent.snapshot import DeviceState, Measurement
from hearth_runtime.errors import InputError
from hearth_runtime.phrases import phrase
from hearth_runtime.settings import SettingsPath
from hearth_runtime.slots import SLOT_HOURS, Floats, to_wire
from hearth_runtime.timetable import DAY_SECONDS
from protocol.messages import Identifier, Quantity, Situation
from protocol.models.devices.batch import Batch, misfit
from protocol.models.devices.bundle import Design
from protocol.models.devices.model import DeviceModel, load_device_model
from protocol.models.devices.policies import tracking
from protocol.models.devices.profiles import generate
from sparse_lp.program import Solution

# A profile draws power where that is cheaper than the mean of this many coming slots. With 1 it never does by choice.
_LOOK_AHEADS = 1, 3, 6, 12, 24, 48
_TRIED_PROFILES = 3


class BlackBox(SwitchedKind):
    gives_way = 4

    kind: Literal["black_box"] = "black_box"
    model: SettingsPath
    rated_kw: float = Field(gt=0, le=500)
    modulating: bool = False
    min_c: float | None = Field(None, ge=-70, le=120)
    max_c: float | None = Field(None, ge=-70, le=120)
    min_soc: float | None = Field(None, ge=0, le=1)
    max_soc: float | None = Field(None, ge=0, le=1)
    temperature_c: float | None = Field(None, ge=-70, le=120)
    soc: float | None = Field(None, ge=0, le=1)
    conditions: dict[Identifier, Quantity] = Field({}, max_length=24)

    @field_validator("model")
    @classmethod
    def _beside_the_settings(cls, model: Path, info: ValidationInfo) -> Path:
        return Path((info.context or {}).get("folder", ""), model.expanduser())

    @model_validator(mode="after")
    def _one_band(self) -> Self:
        given = [key for key in ("min_c", "max_c", "min_soc", "max_soc") if getattr(self, key) is not None]
        if given not in (["min_c", "max_c"], ["min_soc", "max_soc"]):
            raise ValueError("give min_c and max_c, or min_soc and max_soc. Outside them, its own controller runs it")
        if self.band[0] >= self.band[1]:
            raise ValueError(f"{given[0]} ({self.band[0]:g}) must be below {given[1]} ({self.band[1]:g})")
        return self

    @property
    def level_name(self) -> str:
        """Of the reading, and of the state in its bundle."""
        return "soc" if self.min_c is None else "temperature_c"

    @property
    def level_unit(self) -> str:  # type: ignore[override]
        return self.level_name.removeprefix("temperature_")

    @property
    def steered_by_readings(self) -> tuple[str, ...]:  # type: ignore[override]
        return (self.level_name.removesuffix("_c"),)

    @property
    def frozen_after_seconds(self) -> float | None:  # type: ignore[override]
        return None if self.min_c is None else 3 * 3600

    @property
    def band(self) -> tuple[float, float]:
        return self.min_c or self.min_soc or 0.0, self.max_c or self.max_soc or 0.0

    @property
    def own_model(self) -> OwnModel:
        return self

    @property
    def running_kw(self) -> tuple[float, float]:
        return 0.0 if self.modulating else self.rated_kw, self.rated_kw

    @property
    def has_compressor(self) -> bool:
        """A black box may have one, for all that is known."""
        return True

    def steerings(self) -> dict[str, str]:
        return (
            {"relay": "modulating = false", "power": ""}
            if self.modulating
            else {"relay": "", "power": "modulating = true"}
        )

    def level_of(self, state: DeviceState) -> float | None:
        return state.measured.soc if self.min_c is None else state.measured.temperature_c

    def described(self, start: float, zone: ZoneInfo) -> DeviceState:
        level = sum(self.band) / 2 if (given := getattr(self, self.level_name)) is None else given
        return DeviceState(
            Measurement(0.0, soc=level) if self.min_c is None else Measurement(0.0, temperature_c=level),
            self.described_memory(start),
        )

    def normal_kw(self, name: str, state: DeviceState, horizon: Horizon, others_kw: Floats) -> Floats:
        return np.full(len(others_kw), state.measured.power_kw or 0.0)

    def situation(self, design: Design, state: DeviceState, horizon: Horizon) -> Situation:
        """Whatever of its models' inputs is known. Only those leave the home."""
        most_slots = next((each.high for each in design.state if each.name == "slots_since_switch"), 0)
        now = {self.level_name: self.level_of(state), "on": float(state.memory.running)}
        now["slots_since_switch"] = min(self.slots_since_switch(state.memory, horizon.edges[0]), most_slots)
        settings = self.model_dump(include={"min_c", "max_c", "min_soc", "max_soc"}, exclude_none=True)
        ahead: dict[str, tuple[float, ...]] = {key: (value,) for key, value in (settings | self.conditions).items()}
        ahead["hour"] = to_wire(horizon.local_edges[:-1] % DAY_SECONDS / 3600)
        if horizon.outdoor_c is not None:
            ahead["outdoor_c"] = to_wire(horizon.outdoor_c, 2)
        return Situation(
            state={each.name: value for each in design.state if (value := now.get(each.name)) is not None},
            conditions={each.name: ahead[each.name] for each in design.conditions if each.name in ahead},
            ratings_kw={"rated_kw": self.rated_kw},
            limits={self.level_name: self.band},
            first_share=first_share(horizon),
        )

    def load_model(self) -> DeviceModel:
        model = load_device_model(self.model)
        if fault := self.bundle_fault(model.manifest):
            raise InputError(f"{self.model}: {fault}")
        return model

    def formulate(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        horizon = problem.horizon
        model = horizon.models[name] if name in horizon.models else load_device_model(self.model)
        found = "its bundle cannot be used" if model is None else self._profiles(model, state, horizon.near)
        if isinstance(found, str):
            problem.notes.append(f"{name}: {found}, so its own controller runs it")
            return self.formulate_alone(name, state, problem)
        worth = LEFT_OVER_WORTH * horizon.refill_price
        power = problem.program.variables(problem.slots, upper=self.rated_kw, cost=-worth * horizon.hours)
        problem.add_flexible(power, 0, self.rated_kw)
        profiles_kw, levels = found
        profiles_kw = np.pad(profiles_kw, [(0, 0), (0, problem.slots - profiles_kw.shape[1])], "mean")
        best = np.argsort(profiles_kw @ ((self._prices(horizon) - worth) * horizon.hours), kind="stable")
        problem.program.choices.append(OneProfile(power, list(profiles_kw[best[:_TRIED_PROFILES]])))

        def read(solution: Solution) -> DevicePlan:
            # The level is known only for a profile that was generated here.
            own = np.flatnonzero(np.abs(profiles_kw - solution.values[power]).max(axis=1) < 1e-6)
            return DevicePlan(solution.values[power], level=levels[own[0]] if len(own) else None, follows_model=True)

        return read

    def _prices(self, horizon: Horizon) -> Floats:
        return np.where(horizon.unmanaged_kw < -self.rated_kw / 2, horizon.export_price, horizon.import_price)

    def _profiles(self, model: DeviceModel, state: DeviceState, horizon: Horizon) -> tuple[Floats, Floats] | str:
        """Powers and levels, with a row for each profile. Or else why there are none."""
        design, level, prices = model.manifest, self.level_of(state), self._prices(horizon)
        if fault := self.bundle_fault(design) or misfit(design, situation := self.situation(design, state, horizon)):
            return fault
        if level is None or not self.band[0] <= level <= self.band[1]:
            return f"it is outside its band of {self.band[0]:g} to {self.band[1]:g}"
        if not np.allclose(horizon.hours[1:], SLOT_HOURS) or horizon.hours[0] > SLOT_HOURS:
            return "its models need rows of a quarter-hour"
        coming = np.lib.stride_tricks.sliding_window_view(
            np.pad(prices, (0, _LOOK_AHEADS[-1]), "edge"), _LOOK_AHEADS[-1]
        )
        is_cheap = np.array([prices < coming[:-1, :slots].mean(axis=1) - 1e-9 for slots in _LOOK_AHEADS])
        batch = Batch.of(design, [situation], len(prices)).repeated(len(is_cheap))
        made = generate(model, batch, tracking(batch, self.rated_kw * is_cheap, catching_up=0))
        if not made.usable.any():
            return "its models find no way to keep it in its band"
        best = made.sound_slots == made.sound_slots.max()
        levels = made.states[best, :, [each.name for each in design.state].index(self.level_name)]
        return made.power_kw[best].clip(0, self.rated_kw), levels.astype(np.float64)

    def bundle_fault(self, design: Design) -> str:
        """Where the bundle and these settings do not describe the same device."""
        if self.level_name not in [each.name for each in design.state]:
            return f"its bundle has no state {self.level_name}"
        action_kw = np.add(design.action_kw, self.rated_kw * np.array(design.action_per_rating.get("rated_kw", 0)))
        if action_kw.min() < 0 or abs(action_kw.max() / self.rated_kw - 1) > 0.05:
            return f"its bundle's actions go from {action_kw.min():g} to {action_kw.max():g} kW, not up to rated_kw"
        if not self.modulating and len(np.unique(action_kw)) > 2:
            return "its bundle has more actions than on and off, which needs modulating = true"
        return ""

    def safe_range(self, state: DeviceState, moment: Moment) -> PowerRange | None:
        """Which way power moves the level is not known here, so outside the band its own controller takes over."""
        if (level := self.level_of(state)) is None or not self.band[0] <= level <= self.band[1]:
            return None
        least_kw = 2 * RUNNING_KW if self.modulating else self.rated_kw
        if self.is_held(state.memory, moment.epoch):
            return PowerRange(least_kw, self.rated_kw) if state.memory.running else PowerRange(0, 0)
        return PowerRange(0, self.rated_kw, least_kw)

    def wish(self, name: str, plan: Plan, state: DeviceState, moment: Moment) -> Wish | None:
        if not (planned := plan.devices[name]).follows_model:
            return None
        power_kw = float(planned.power_kw[0])
        return Wish(power_kw if self.modulating else self.rated_kw * (power_kw > self.rated_kw / 2))

    def reason(self, name: str, occasion: PlannedSlot) -> str:
        planned = occasion.plan.devices[name]
        if not planned.follows_model or planned.power_kw[occasion.slot] < RUNNING_KW:
            return ""
        return because(RUNNING, occasion.why_use_power(name, phrase("to stay within its range")))
