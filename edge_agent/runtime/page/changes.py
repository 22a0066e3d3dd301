"""What a resident can ask for on the page. The loop applies each to the switches that it reads at that moment."""

from datetime import datetime, time, timedelta, tzinfo

from edge_agent.home.controls import ComfortChoice, Controls
from edge_agent.runtime.page.exchange import Change


def leave_out_today(zone: tzinfo) -> Change:
    def change(controls: Controls, now: datetime) -> Controls:
        midnight = datetime.combine(now.astimezone(zone).date() + timedelta(1), time(), zone)
        return controls.model_copy(update={"left_out_until": midnight})

    return change


def take_part(controls: Controls, now: datetime) -> Controls:
    return controls.switched("opted_out", False, now)


def charge_now(car: str, on: bool) -> Change:
    def change(controls: Controls, now: datetime) -> Controls:
        others = {name: at for name, at in controls.charge_now.items() if name != car}
        return controls.model_copy(update={"charge_now": others | ({car: now} if on else {})})

    return change


def set_comfort(device: str, chosen: ComfortChoice | None) -> Change:
    def change(controls: Controls, _now: datetime) -> Controls:
        others = {name: each for name, each in controls.comfort.items() if name != device}
        return controls.model_copy(update={"comfort": others | ({device: chosen} if chosen else {})})

    return change
