"""What the readings from before, during and after one mode say of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple, Self

from edge_agent.check.finding import Verdict
from edge_agent.drivers.readings import IDLE_KW

CLEAR_KW = 0.3
"""A smaller step is lost in a sensor's own error and an inverter's losses."""
_OFF_BY_KW, _OFF_BY_SHARE, _METER_OFF_BY_SHARE = 0.15, 0.2, 0.35


class Powers(NamedTuple):
    battery_kw: float
    meter_kw: float
    others_kw: float
    """Of the other devices that are measured."""
    unsteady_kw: float = 0.0
    """How far the household's own load moved meanwhile."""

    @classmethod
    def over(cls, samples: Sequence[Self]) -> Self:
        loads_kw = [sample.load_kw for sample in samples]
        battery_kw, meter_kw, others_kw, _ = map(median, zip(*samples, strict=True))
        return cls(battery_kw, meter_kw, others_kw, max(loads_kw) - min(loads_kw))

    @property
    def load_kw(self) -> float:
        return self.meter_kw - self.others_kw - self.battery_kw


class Judgement(NamedTuple):
    verdict: Verdict
    words: str
    ends_trial: bool = False
    """After it, nothing shows that another mode would keep to the limits."""


@dataclass(frozen=True)
class Observed:
    name: str
    asked_kw: float
    obeying_kw: tuple[float, float]
    """Most inverters still store a surplus while they hold or charge, and cover a load while they discharge."""
    is_near_end: bool
    """Of its range of charge, in the mode's direction."""
    before: Powers
    during: Powers
    after: Powers | None = None

    @property
    def words(self) -> str:
        battery = (power_words(each.battery_kw, ("charging", "discharging")) for each in (self.before, self.during))
        meter = (power_words(each.meter_kw, ("importing", "exporting")) for each in (self.before, self.during))
        return f"The battery went from {' to '.join(battery)}, and the meter from {' to '.join(meter)}"

    @property
    def _step_kw(self) -> float:
        return self.during.battery_kw - self.before.battery_kw

    @property
    def _meter_step_kw(self) -> float:
        """Less what the other devices did."""
        return self._step_kw + self.during.load_kw - self.before.load_kw

    @property
    def _tolerance_kw(self) -> float:
        return max(_OFF_BY_KW, _OFF_BY_SHARE * abs(self.asked_kw))

    @property
    def _noise_kw(self) -> float:
        after = self.after or self.before
        shift_kw = abs(after.load_kw - self.before.load_kw)
        return max(self.before.unsteady_kw, self.during.unsteady_kw, after.unsteady_kw, shift_kw)

    def _meter_shows(self, step_kw: float) -> bool:
        is_steady = self._noise_kw < abs(step_kw) / 2
        return is_steady and abs(self._meter_step_kw - step_kw) <= _METER_OFF_BY_SHARE * abs(step_kw)

    @property
    def is_reversed(self) -> bool:
        """A battery that runs the other way only to balance the meter has not been turned round."""
        during, sign = self.during, 1 if self.asked_kw > 0 else -1
        has_turned = sign * during.battery_kw < -CLEAR_KW / 2 and sign * self._step_kw < -CLEAR_KW / 2
        return bool(self.asked_kw) and has_turned and (self._meter_shows(self._step_kw) or self.sensors_disagree)

    @property
    def sensors_disagree(self) -> bool:
        """The meter has moved as far as the battery's sensor, the other way."""
        return abs(self._step_kw) > CLEAR_KW / 2 and self._meter_shows(-self._step_kw)

    @property
    def _is_steady(self) -> bool:
        return self._noise_kw < abs(self._step_kw) / 2

    @property
    def overshoots(self) -> bool:
        has_risen = self._step_kw * self.asked_kw > 0 and abs(self._step_kw) >= CLEAR_KW
        return has_risen and abs(self.during.battery_kw) > abs(self.asked_kw) + self._tolerance_kw

    @property
    def is_back(self) -> bool:
        """Both sensors show again what they did before the mode, so a slow one will not confuse the next."""
        after, before = self.after or self.during, self.before
        moves_kw = after.battery_kw - before.battery_kw, after.load_kw - before.load_kw
        return max(map(abs, moves_kw)) < CLEAR_KW / 2 and after.unsteady_kw < before.unsteady_kw + CLEAR_KW / 2

    @property
    def is_stuck(self) -> bool:
        """After the calls for normal, it stands where the mode put it, and the meter shows that no load explains it."""
        if self.after is None or abs(self._step_kw) < CLEAR_KW:
            return False
        has_stayed = abs(self.after.battery_kw - self.during.battery_kw) < abs(self._step_kw) / 4
        is_balancing = abs(self.after.meter_kw) < CLEAR_KW / 2
        return has_stayed and not is_balancing and abs(self.after.meter_kw - self.before.meter_kw) > CLEAR_KW / 2

    def judge(self) -> Judgement:
        asked_step_kw, battery_kw = self.asked_kw - self.before.battery_kw, self.during.battery_kw
        if self.is_reversed:
            return self._reversed()
        if abs(battery_kw - self.asked_kw) <= self._tolerance_kw:
            if abs(asked_step_kw) < CLEAR_KW:
                doing = "at this power" if self.asked_kw else "idle"
                return _cannot_tell(f"the battery was {doing} anyway. Try again while it covers a load")
            if abs(self._step_kw) > abs(asked_step_kw) / 2:
                return self._by_the_meter()
        has_moved = abs(self._step_kw) > min(CLEAR_KW, abs(asked_step_kw) / 2)
        if not has_moved and abs(asked_step_kw) >= CLEAR_KW and self._meter_shows(asked_step_kw):
            words = "the meter shows it, but the battery's own sensor does not. That is too slow, or is another's"
            return Judgement("FAIL", words, ends_trial=True)
        if self._may_serve_the_home():
            served = "stored a surplus" if battery_kw > 0 else "covered the home's load"
            return _cannot_tell(f"the battery {served}, as many do in this mode too. Try again at another hour")
        if self.is_near_end and abs(battery_kw) < abs(self.asked_kw) + self._tolerance_kw:
            end = "full" if self.asked_kw > 0 else "empty"
            return _cannot_tell(f"the battery is nearly {end}, and may be holding back by itself")
        if not has_moved:
            advice = "Check its calls and the inverter's own settings. If it is only slow, raise answer_seconds"
            return Judgement("FAIL", f"it did nothing. {advice}")
        if not self._is_steady:
            return Judgement("FAIL", "the battery did not keep to it, and followed the household's load")
        advice = "Check the unit of the power, the battery's ratings, and the inverter's own limits"
        return Judgement(
            "FAIL", f"the power is wrong. {advice}" if self.asked_kw else "the battery does not stand still"
        )

    def _may_serve_the_home(self) -> bool:
        battery_kw, (low_kw, high_kw) = self.during.battery_kw, self.obeying_kw
        trades = self.during.meter_kw * (1 if battery_kw > 0 else -1) > CLEAR_KW
        return low_kw <= battery_kw <= high_kw and not trades

    def _reversed(self) -> Judgement:
        if self.sensors_disagree:
            words = f"the battery's sensor counts the wrong way round. Change invert under [drivers.{self.name}]"
        else:
            words = "the sign is reversed: the battery ran the other way. Check what it is sent, and with which sign"
        return Judgement("FAIL", words, ends_trial=True)

    def _by_the_meter(self) -> Judgement:
        """For a battery whose own sensor shows what was asked."""
        if self._meter_shows(self._step_kw):
            return Judgement("ok", "it works")
        if not self._is_steady:
            moved = f"the household's load moved by {self._noise_kw:.1f} kW, so the meter cannot confirm it"
            return _cannot_tell(f"the battery's own sensor shows it, but {moved}. Try again in a quiet hour")
        if self.sensors_disagree:
            words = f"the meter moved the wrong way. Change invert under [drivers.grid] or [drivers.{self.name}]"
            return Judgement("FAIL", words, ends_trial=True)
        moved = f"the meter moved by {abs(self._meter_step_kw):.2f} kW for the battery's {abs(self._step_kw):.2f} kW"
        if abs(self._meter_step_kw) > CLEAR_KW / 3:
            # A kettle that boils during the mode, and neither before nor after it, looks just the same.
            return _cannot_tell(f"{moved}. An appliance may have run. If it is so again, one of the sensors is wrong")
        return Judgement("FAIL", f"{moved}. One of the two sensors is slow, or measures something else", True)


def _cannot_tell(why: str) -> Judgement:
    return Judgement("note", f"cannot tell now: {why}")


def power_words(power_kw: float, verbs: tuple[str, str]) -> str:
    """The first verb is for a positive power."""
    return f"{verbs[power_kw < 0]} {abs(power_kw):.2f} kW" if abs(power_kw) >= IDLE_KW / 10 else "0 kW"
