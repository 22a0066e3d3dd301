"""Decides, for all of a home's units, what to tell the aggregator and what to make of its switching."""

from edge_agent.forecast.outlook import Outlook
from edge_agent.home.controls import Controls
from edge_agent.home.settings import HomeSettings
from edge_agent.programs.load_control.unit import Unit
from edge_agent.snapshot import Snapshot
from hearth_runtime.slots import start_of
from protocol.messages.load_control import Switching, ThermalModel, ThermalState


class Participant:
    def __init__(self, home: HomeSettings) -> None:
        self._home = home
        self._units = {name: Unit(name, pump) for name, pump in home.load_control_units.items()}
        self._described: Outlook | None = None
        self._reported: tuple[int, str] | None = None
        self._outgoing: list[ThermalModel | ThermalState] = []
        self.switched: tuple[str, ...] = ()
        """The units that follow the aggregator just now."""

    def adopt(self, home: HomeSettings) -> None:
        for name, pump in home.load_control_units.items():
            self._units[name].adopt(pump)

    def take_outgoing(self) -> list[ThermalModel | ThermalState]:
        outgoing, self._outgoing = self._outgoing, []
        return outgoing

    def decide(
        self, snapshot: Snapshot, outlook: Outlook | None, switching: Switching | None, controls: Controls
    ) -> dict[str, float]:
        """A wish for each unit that is switched."""
        if not self._units:
            return {}
        moment, wishes_kw = self._home.moment_at(snapshot.time), {}
        refusal = "the resident has opted out" * controls.opted_out if controls.steers else "the home is not steered"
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
            self._outgoing.append(ThermalState(sent=snapshot.time, units={n: r for n, r in reports.items() if r}))
        self.switched = tuple(wishes_kw)
        return wishes_kw

    def _describe(self, snapshot: Snapshot, outlook: Outlook | None) -> None:
        if outlook is None or outlook is self._described:
            return
        self._described = outlook
        models = {
            name: model
            for name, unit in self._units.items()
            if (model := unit.model(snapshot.devices[name].measured.access, outlook.horizon))
        }
        self._outgoing.append(ThermalModel(sent=snapshot.time, start=start_of(outlook.slot), units=models))
