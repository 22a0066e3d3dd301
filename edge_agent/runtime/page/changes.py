"""What a resident can ask for on the page. The loop applies each to the switches that it reads at that moment."""

from collections.abc import Mapping
from datetime import datetime, time, timedelta, tzinfo

from edge_agent.home.comfort_settings import in_force, setting
from edge_agent.home.controls import Controls
from edge_agent.home.settings import HomeSettings
from edge_agent.runtime.page.exchange import Change


def leave_out_today(zone: tzinfo) -> Change:
    def change(controls: Controls, now: datetime) -> Controls:
        midnight = datetime.combine(now.astimezone(zone).date() + timedelta(1), time(), zone)
        return controls.model_copy(update={"left_out_until": midnight})

    return change


def take_part(controls: Controls, now: datetime) -> Controls:
    return controls.switched("opted_out", False, now)


def turn_control_on(controls: Controls, now: datetime) -> Controls:
    return controls.switched("control", True, now)


def pause(controls: Controls, now: datetime) -> Controls:
    return controls.switched("paused", True, now)


def set_comfort(home: HomeSettings, edits: Mapping[str, Mapping[str, float] | None]) -> Change:
    """Values that are not named stay as they are by then. None returns a device to the file's."""

    def change(controls: Controls, _now: datetime) -> Controls:
        comfort = dict(controls.comfort)
        for name, values in edits.items():
            device, before = home.devices[name], comfort.pop(name, None)
            if values is not None and (chosen := setting(device, in_force(device, before) | dict(values))):
                comfort[name] = chosen
        return controls.model_copy(update={"comfort": comfort})

    return change
