"""Decides, for all of a home's units, what to tell the aggregator and what to make of its switching."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from edge_agent.forecast.outlook import Outlook
from edge_agent.home.settings import HomeSettings, Membership
from edge_agent.planning.plan import DevicePlan
from edge_agent.programs.freshness import check_order
from edge_agent.programs.load_control.unit import Unit
from edge_agent.programs.program import Cycle, HomeProgram, MemberHome, Share, Withheld
from edge_agent.snapshot import Snapshot
from hearth_runtime.phrases import phrase
from hearth_runtime.slots import slot_of, start_of
from protocol.messages import Message
from protocol.messages.load_control import MOST_UNITS, Switching, ThermalModel, ThermalState
from protocol.transport.codec import Refusal

_SWITCHING_AHEAD = timedelta(minutes=2)


class HomeLoadControl(HomeProgram):
    """A home that has not joined has no units."""

    takes = sets_clock = (Switching,)

    def __init__(self, member: MemberHome) -> None:
        super().__init__(member)
        self._home = member.home
        self._units = {name: Unit(name, pump) for name, pump in member.home.load_control_units.items()}
        self._switching: Switching | None = None
        self._described: Outlook | None = None
        self._reported: tuple[int, str] | None = None
        self._withheld: tuple[datetime, Withheld] | None = None
        self.switched: tuple[str, ...] = ()
        """The units that follow the aggregator just now."""

    def take(self, message: Message, now: datetime) -> bool:
        """A switching is not stored: after a restart, thermostats run until the next one comes."""
        assert isinstance(message, Switching)
        if message.start > now + _SWITCHING_AHEAD:
            raise Refusal("early", f"signal {message.id} starts at {message.start.isoformat()}")
        check_order(message, self._switching, now)
        self._switching = message
        return False

    def switching(self, now: datetime) -> Switching | None:
        return self._switching if self._switching and self.member.clock.time(now) < self._switching.expires else None

    def withheld(self, cycle: Cycle) -> Withheld | None:
        """What the units save in a shed must reach the meter, and not a battery or a car."""
        now, slot_kwh = cycle.snapshot.time, 0.0
        if self._withheld and slot_of((last := self._withheld)[0]) == slot_of(now):
            slot_kwh = last[1].slot_kwh + last[1].kw * max((now - last[0]).total_seconds(), 0) / 3600
        shed = switching.shed if (switching := self.switching(now)) and not cycle.controls.opted_out else None
        units = self._units.items() if shed and shed[0] <= self.member.clock.time(now) < shed[1] else ()
        kw = sum(unit.saved_kw(cycle.snapshot.devices[name]) for name, unit in units)
        self._withheld = (now, Withheld(kw, slot_kwh)) if kw or slot_kwh else None
        return self._withheld[1] if self._withheld else None

    def wishes_kw(self, cycle: Cycle, outlook: Outlook | None) -> dict[str, float]:
        if not self._units:
            return {}
        if cycle.home is not self._home:
            self._home = cycle.home
            for name, pump in cycle.home.load_control_units.items():
                self._units[name].pump = pump
        snapshot, switching = cycle.snapshot, self.switching(cycle.snapshot.time)
        moment, wishes_kw = self._home.moment_at(snapshot.time), {}
        refusal = "the resident has opted out" if cycle.controls.opted_out else ""
        refusal = refusal if cycle.controls.steers else "the home is not steered"
        for name, unit in self._units.items():
            state, asked_on = snapshot.devices[name], None
            unit.observe(state, outlook.horizon if outlook else None, moment)
            if switching is not None and not refusal and (minutes := switching.units.get(name)):
                # A gateway's clock may be a little behind the aggregator's.
                minute = max(int((moment.epoch - switching.start.timestamp()) // 60), 0)
                if (minute := minute + unit.delay_minutes(state)) < len(minutes):
                    asked_on = minutes[minute] == "1"
            if (wish_kw := unit.wish_kw(asked_on, state, moment)) is not None:
                wishes_kw[name] = wish_kw
        self._describe(snapshot, outlook)
        if self._reported != (this_report := (int(moment.epoch // 60), refusal)):
            self._reported = this_report
            reports = {
                name: unit.take_report(snapshot.devices[name], refusal, moment) for name, unit in self._units.items()
            }
            self.outgoing.append(ThermalState(sent=snapshot.time, units={n: r for n, r in reports.items() if r}))
        self.switched = tuple(wishes_kw)
        return wishes_kw

    def expiries(self, now: datetime) -> Iterable[datetime]:
        return [switching.expires - self.member.clock.lag] if (switching := self.switching(now)) else []

    def is_in_event(self, now: datetime) -> bool:
        return bool(self.switched)

    def reason(self, device: str, steered_by: DevicePlan | None, now: datetime) -> str:
        return phrase("switched by the fleet, within your comfort range") if device in self.switched else ""

    @classmethod
    def shares(cls, home: HomeSettings, membership: Membership) -> list[Share]:
        what = phrase(
            "The fleet may switch the heating or cooling for short times, within your limits. Each minute it gets "
            "the room's temperature and the unit's power, and also the building's model, comfort band and outdoor "
            "forecast."
        )
        units = [name for name, unit in home.having(lambda device: device.room).items() if unit.setpoint_c is not None]
        obstacle = ""
        if not 1 <= len(units) <= MOST_UNITS:
            obstacle = phrase(
                "This home cannot take part. It needs 1 to {most} heat pumps or air conditioners that are switched "
                "on and off around a set temperature.",
                most=MOST_UNITS,
            )
        elif any(table.can_only_ask for name in units for table in home.drivers.get(name, ())):
            obstacle = phrase("This home cannot take part. A heat pump's relay can ask it to run, but cannot stop it.")
        elif home.timing.cycle_seconds > 60:
            obstacle = phrase("This home cannot take part, since its gateway decides less than once a minute.")
        return [Share(phrase("Room temperature"), what, membership.load_control, "load_control", obstacle)]

    def _describe(self, snapshot: Snapshot, outlook: Outlook | None) -> None:
        if outlook is None or outlook is self._described:
            return
        self._described = outlook
        models = {
            name: model
            for name, unit in self._units.items()
            if (model := unit.model(snapshot.devices[name].measured.access, outlook.horizon))
        }
        self.outgoing.append(ThermalModel(sent=snapshot.time, start=start_of(outlook.slot), units=models))
