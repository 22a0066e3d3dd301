"""Notices a power sensor that counts the wrong way round. Steering by one would run a battery away."""

from collections import deque
from collections.abc import Mapping

from edge_agent.snapshot import GRID

_EVERY_SECONDS, _STEP_KW, _FIT = 20, 0.5, 0.3
_VOTES, _VOTES_TO_ACCUSE, _VOTE_LIFE_SECONDS = 4, 3, 3600
_IMPOSSIBLE_KW, _IMPOSSIBLE_SECONDS = 0.3, 120
Settings = Mapping[str, float | None]
"""The power that each steered battery has confirmed, or None while it chooses its own."""


class SignWatch:
    def __init__(self, sources: Mapping[str, str], signs: Mapping[str, int]) -> None:
        """`signs` has 1 for a device that only consumes, -1 for one that only produces, and 0 for a battery."""
        self._sources, self._signs = sources, signs
        self._last: tuple[float, Mapping[str, float], Settings] | None = None
        self._votes: dict[str, deque[tuple[float, bool]]] = {name: deque(maxlen=_VOTES) for name in signs}
        self._wrong_since: dict[str, float] = {}
        self._now = 0.0

    def watch(self, power_kw: Mapping[str, float], settings_kw: Settings, now: float) -> None:
        """`power_kw` has the meter and each device that has a reading."""
        self._now = now
        self._wrong_since = {name: self._wrong_since.get(name, now) for name in self.impossible(power_kw)}
        if self._last is not None and now - self._last[0] < _EVERY_SECONDS:
            return
        (_, before, set_before_kw), self._last = self._last or (now, {}, {}), (now, power_kw, settings_kw)
        if GRID in power_kw and before.keys() == power_kw.keys() and len(power_kw) > 1:
            steps_kw = {name: power_kw[name] - before[name] for name in power_kw}
            grid_kw, devices_kw = steps_kw.pop(GRID), sum(steps_kw.values())
            mover = max(steps_kw, key=lambda name: abs(steps_kw[name]))
            # A battery that answers a load moves against the meter by design, so only a step that it was told counts.
            if not self._signs[mover] and not _was_told(
                steps_kw[mover], set_before_kw.get(mover), settings_kw.get(mover)
            ):
                return
            # When a device steps up, the meter steps up with it, unless one of the two is reversed.
            if abs(devices_kw) >= _STEP_KW and _is_as_large(grid_kw, devices_kw):
                self._votes[mover].append((now, grid_kw * devices_kw < 0))

    def impossible(self, power_kw: Mapping[str, float]) -> list[str]:
        """Devices that run backwards, or else the meter if the household seems to produce."""
        if backwards := [name for name, sign in self._signs.items() if sign * power_kw.get(name, 0) < -_IMPOSSIBLE_KW]:
            return backwards
        is_whole = power_kw.keys() == {GRID, *self._signs}
        return [GRID] if is_whole and 2 * power_kw[GRID] - sum(power_kw.values()) < -_IMPOSSIBLE_KW else []

    def describe(self, name: str) -> str:
        if name != GRID:
            return f"{self._sources[name]} counts the wrong way round. Change invert under [drivers.{name}]"
        batteries = "".join(f" or [drivers.{name}]" for name, sign in self._signs.items() if not sign)
        return (
            f"by {self._sources[GRID]}, the household uses less than nothing. "
            f"Change invert under [drivers.grid]{batteries}, or add the generator that is missing"
        )

    @property
    def reversed(self) -> dict[str, str]:
        """What is sure enough to stop all steering, by the sensor's owner."""
        lasting = self._lasting()
        if backwards := [name for name in lasting if name != GRID]:
            return {name: self.describe(name) for name in backwards}
        accusers = [name for name in self._votes if self._count(name, True) >= _VOTES_TO_ACCUSE]
        if not accusers:
            return {}
        if any(self._signs[name] for name in accusers):
            return {GRID: self._against(GRID, accusers[0], "")}
        if any(self._count(name, False) and sign for name, sign in self._signs.items()):
            return {accusers[0]: self._against(accusers[0], GRID, "")}
        return {GRID: self._against(GRID, accusers[0], f" or [drivers.{accusers[0]}]")}

    @property
    def doubts(self) -> dict[str, str]:
        return self.reversed or {name: self.describe(name) for name in self._lasting()}

    def _against(self, name: str, witness: str, alternative: str) -> str:
        return (
            f"{self._sources[name]} falls when {self._sources[witness]} says that it should rise. "
            f"Change invert under [drivers.{name}]{alternative}"
        )

    def _lasting(self) -> list[str]:
        return [name for name, since in self._wrong_since.items() if self._now - since >= _IMPOSSIBLE_SECONDS]

    def _count(self, name: str, is_reversed: bool) -> int:
        return sum(vote == is_reversed and self._now - at < _VOTE_LIFE_SECONDS for at, vote in self._votes[name])


def _was_told(step_kw: float, before_kw: float | None, after_kw: float | None) -> bool:
    if before_kw is None or after_kw is None:
        return before_kw != after_kw
    return _is_as_large(after_kw - before_kw, step_kw)


def _is_as_large(step_kw: float, other_kw: float) -> bool:
    return abs(abs(step_kw) - abs(other_kw)) <= _FIT * abs(other_kw)
