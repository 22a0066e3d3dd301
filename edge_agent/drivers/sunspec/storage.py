"""Steers a battery by the limits of model 124. Between them, the inverter holds the meter at zero by itself."""

from collections.abc import Sequence

from edge_agent.drivers.real.power_level import DEADBAND_KW
from edge_agent.drivers.real.readings import NoReading
from edge_agent.drivers.real.steering import Setting, Steering
from edge_agent.drivers.sunspec.inverter import Inverter
from edge_agent.snapshot import Command

STORAGE = 124
_MOST_POWER, _MODE, _OUT_RATE, _IN_RATE, _REVERT, _FROM_GRID, _POWER_FACTOR, _RATE_FACTOR = 2, 5, 12, 13, 15, 17, 18, 25
_LIMITS_CHARGE, _LIMITS_DISCHARGE = 1, 2
_NO_LIMITS = -100.0, 100.0
_NOT_IMPLEMENTED = -1.0


class StorageLimits(Steering):
    """A setting is the least and the most charging in percent, whether the grid may charge, and the timer."""

    follows_meter = True

    def __init__(self, inverter: Inverter, revert_seconds: float) -> None:
        self._inverter, self.revert_seconds = inverter, revert_seconds

    def present(self) -> Setting:
        model = self._inverter.model(STORAGE)
        if (mode := model.unsigned(_MODE)) is None:
            raise NoReading(f"{self._inverter.name} does not implement StorCtl_Mod, so it cannot be steered")
        low = -model.scaled(model.signed(_OUT_RATE), _RATE_FACTOR, "OutWRte") if mode & _LIMITS_DISCHARGE else -100
        high = model.scaled(model.signed(_IN_RATE), _RATE_FACTOR, "InWRte") if mode & _LIMITS_CHARGE else 100
        others = (model.unsigned(offset) for offset in (_FROM_GRID, _REVERT))
        return round(low, 4) + 0.0, round(high, 4) + 0.0, *(_NOT_IMPLEMENTED if n is None else float(n) for n in others)

    def setting(self, command: Command, present: Setting, normal: Setting) -> Setting:
        kw_per_percent, limits = self._kw_per_percent(), []
        for kw, before in zip(command.follows_meter_kw or [command.power_kw] * 2, map(float, present[:2]), strict=True):
            percent = float(int(min(max(kw / kw_per_percent, -100), 100) * (1 + 1e-9)))
            is_near = percent * before > 0 and abs(percent - before) * kw_per_percent < DEADBAND_KW
            limits.append(before if is_near and abs(percent) < 100 else percent)
        low, high = min(limits), limits[1]
        from_grid, timer = present[2:]
        if low > 0 and from_grid != _NOT_IMPLEMENTED:
            from_grid = 1.0
        if (low, high) != _NO_LIMITS and self.revert_seconds and timer != _NOT_IMPLEMENTED:
            timer = float(self.revert_seconds)
        return low, high, from_grid, timer

    def normal(self, found: Setting) -> Setting:
        return *_NO_LIMITS, *found[2:]

    def is_active(self, setting: Setting, normal: Setting) -> bool:
        return setting[:2] != _NO_LIMITS

    def is_timed(self, setting: Setting, normal: Setting) -> bool:
        return super().is_timed(setting, normal) and setting[3] != _NOT_IMPLEMENTED

    def objection(self, present: Setting, is_ours: bool) -> str:
        self._kw_per_percent()
        if is_ours or present[:2] == _NO_LIMITS:
            return ""
        return "something else has set limits on its charging. It is steered again when StorCtl_Mod is 0"

    def after_change(self, present: Setting, by_hand: Sequence[bool], normal: Setting) -> Setting:
        return present if any(by_hand[:2]) else super().after_change(present, by_hand, normal)

    def send(self, setting: Setting, present: Setting | None, normal: Setting) -> None:
        low, high, from_grid, timer = map(float, setting)
        try:
            model = self._inverter.model(STORAGE)
            factor, mode_now = model.factor(_RATE_FACTOR, "the rates"), model.unsigned(_MODE)
        except NoReading:
            self._inverter.write([(STORAGE, _MODE, [0])] if setting[:2] == _NO_LIMITS else [])
            return
        mode = _LIMITS_DISCHARGE * (low > -100) + _LIMITS_CHARGE * (high < 100)
        others = [
            (STORAGE, offset, [int(value)])
            for at, offset, value in ((3, _REVERT, timer), (2, _FROM_GRID, from_grid))
            if value != _NOT_IMPLEMENTED and (present is None or present[at] != value)
        ]
        # Both rates go in one write: a pair that crosses in between would be refused.
        rates = [(STORAGE, _OUT_RATE, [round(-low / factor), round(high / factor)])]
        rates *= present is None or present[:2] != setting[:2] or present == setting
        switch = [(STORAGE, _MODE, [mode])] * (mode != mode_now or present is None)
        self._inverter.write(others + rates + switch if mode else switch + rates + others)

    def _kw_per_percent(self) -> float:
        model = self._inverter.model(STORAGE)
        if not (watts := model.scaled(model.unsigned(_MOST_POWER), _POWER_FACTOR, "WChaMax")):
            raise NoReading(f"{self._inverter.name} reports no battery: WChaMax is 0")
        return watts / 1e5
