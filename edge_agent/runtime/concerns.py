"""What keeps a home from being well, gravest first, in a household's words and with what to do about it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta

from edge_agent.cycle.gateway import Gateway
from edge_agent.devices.override import Until
from edge_agent.planning.plan import Plan, Shortfall
from edge_agent.runtime.status import Concern, WishStatus
from edge_agent.snapshot import GRID
from hearth_runtime.phrases import phrase
from hearth_runtime.timetable import DAY_SECONDS, clock_text

# Smaller misses go unnoticed, or are within the plan's error.
_NOTICED_KWH, _NOTICED_HOURS, _NOTICED_ROOM_K, _NOTICED_WATER_K = 0.5, 0.2, 0.7, 5.0
# A thermostat's own swing stays within this.
_MEASURED_ROOM_K = 1.5
_TIME_TO_PLUG_IN = timedelta(hours=5)
_CHECK_IT = phrase("Check that it is switched on, and that Home Assistant or its own app shows it.")
_SEE_DETAILS = phrase("The details at the end of this page say what it is.")


def concerns(gateway: Gateway, held: Sequence[str], wishes: Sequence[WishStatus]) -> tuple[Concern, ...]:
    found = list(_of_steering(gateway, held))
    if gateway.controls.steers and (plan := gateway.decider.plan):
        found += (rooms := list(_of_rooms(gateway)))
        told = {wish.device for wish in wishes if wish.kind != "away"} | {concern.device for concern in rooms}
        found += (planned := list(_of_plan(gateway, plan, told)))
        if unmet := [wish for wish in wishes if _is_news(wish, gateway, any(each.is_grave for each in planned))]:
            found.append(Concern(what=phrase("A wish cannot be met."), advice=unmet[0].answer))
    troubles = [each for each in gateway.troubles if not _is_ordinary(each, gateway)]
    subjects = {each.partition(":")[0] for each in troubles}
    found += _of_devices(gateway, subjects)
    if feeds := {each for each in subjects if each.endswith("prices") or each.startswith(("weather", "PV forecast"))}:
        advice = phrase("The plan goes by estimates meanwhile. If this lasts, check the internet and Home Assistant.")
        what = phrase("Prices or a forecast cannot be fetched.")
        found += [Concern(what=what, advice=advice)] if gateway.decider.plan else []
    explained = {*feeds, *gateway.home.devices, *([GRID, "clock"] if gateway.decider.plan is None else [])}
    has_losses = gateway.snapshot and gateway.store.recent_losses(gateway.snapshot.time)
    if subjects - explained or has_losses:
        found.append(Concern(what=phrase("Something needs a look."), advice=_SEE_DETAILS))
    return tuple(found)


def _is_news(wish: WishStatus, gateway: Gateway, is_car_short: bool) -> bool:
    """A car that is on its way home is no concern yet."""
    if wish.can_be_met or gateway.snapshot is None:
        return False
    if wish.device not in gateway.home.having(lambda device: device.charging):
        return True
    if gateway.snapshot.devices[wish.device].memory.ready:
        return not is_car_short
    return wish.until - gateway.snapshot.time < _TIME_TO_PLUG_IN


def _is_ordinary(trouble: str, gateway: Gateway) -> bool:
    """The fast loop holds a device back for a limit, or a car is full."""
    state = gateway.snapshot.devices.get(trouble.partition(":")[0]) if gateway.snapshot else None
    return ": held back for " in trouble or bool(state and state.memory.seems_full and "may be full" in trouble)


def _of_steering(gateway: Gateway, held: Sequence[str]) -> Iterator[Concern]:
    controls, snapshot, has_plan = gateway.controls, gateway.snapshot, gateway.decider.plan is not None
    if any(each.startswith("clock:") for each in gateway.troubles):
        advice = phrase("Connect it to the internet, so that it can set its clock.")
        yield Concern(what=phrase("The gateway's clock is wrong, so nothing is steered."), advice=advice, is_grave=True)
    elif snapshot is None or snapshot.meter.power_kw is None:
        yield Concern(what=phrase("The meter cannot be read, so nothing is steered."), advice=_CHECK_IT, is_grave=True)
    elif not has_plan and any("no price" in each for each in gateway.decider.warnings):
        advice = phrase("Check the home's connection to the internet, and where the prices come from.")
        yield Concern(what=phrase("No prices have come, so nothing is steered."), advice=advice, is_grave=True)
    elif not has_plan:
        yield Concern(what=phrase("There is no plan, so nothing is steered."), advice=_SEE_DETAILS, is_grave=True)
    if not controls.control:
        advice = phrase("Turn control on when you want it to steer your devices.")
        yield Concern(what=phrase("Hearthgrid is only watching."), advice=advice)
    elif controls.paused and snapshot:
        what = phrase("Hearthgrid is paused.")
        for wish in (each for each in controls.wishes if each.kind == "pause"):
            time = clock_text(wish.until.timestamp(), snapshot.time.timestamp(), gateway.home.zone)
            what = phrase("Hearthgrid is paused until {time}.", time=time)
        yield Concern(what=what, advice=phrase("Your devices run by themselves meanwhile."))
    if held and not (controls.steers and has_plan):
        advice = phrase("That can take a minute. If it lasts, set them back by hand.")
        yield Concern(what=phrase("Some devices are not yet back in their normal mode."), advice=advice)


def _of_rooms(gateway: Gateway) -> Iterator[Concern]:
    """By the thermometer, since a plan expects even a broken unit to catch up."""
    assert gateway.snapshot is not None
    local = gateway.home.moment_at(gateway.snapshot.time).local
    for name, device in gateway.home.devices.items():
        state = gateway.snapshot.devices[name]
        if device.room is None or (air_c := state.measured.temperature_c) is None or state.memory.yields_until:
            continue
        # A room that is on its way to a wish is no concern.
        rooms = device.room, device.with_override(replace(device.override, room=Until())).room
        if all(room.spare_k(air_c, local)[0] < -_MEASURED_ROOM_K for room in rooms if room):
            what = phrase("It is {degrees:.1f} °C, which is outside what you set.", degrees=air_c)
            yield Concern(device=name, what=what, advice=_CHECK_IT)


def _of_plan(gateway: Gateway, plan: Plan, told: set[str]) -> Iterator[Concern]:
    def missed(subject: str, least: float) -> Shortfall | None:
        found = plan.shortfalls.get(subject)
        return found if found and found.amount >= least and found.time <= plan.horizon.edges[0] + DAY_SECONDS else None

    assert gateway.snapshot is not None
    clock = plan.horizon.clock
    for name, device in gateway.home.devices.items():
        # "The car" needs no name in a home with one.
        is_alone = sum(each.kind == device.kind for each in gateway.home.devices.values()) == 1
        subject = "" if is_alone and not device.runs_by_the_clock else name
        if car := device.charging:
            whole = plan.whole or plan
            prospect = car.prospect(gateway.snapshot.devices[name].memory, whole.devices[name], whole.horizon)
            if prospect and prospect.leaves_at and prospect.short_kwh >= _NOTICED_KWH:
                kwh, time = max(prospect.short_kwh, 1.0), clock(prospect.leaves_at)
                what = phrase("The car will be {kwh:.0f} kWh short of its charge at {time}.", kwh=kwh, time=time)
                advice = phrase("There is too little time or power. Leave later if you can, or plan a stop to charge.")
                yield Concern(device=subject, what=what, advice=advice, is_grave=True)
            elif (short := missed(name, _NOTICED_KWH)) and (
                not prospect or short.time > (prospect.leaves_at or short.time)
            ):
                what = phrase("The car may not get all its charge by {time}.", time=clock(short.time))
                yield Concern(device=subject, what=what, advice=phrase("Plug it in earlier than usual."))
        elif name in told:
            continue
        elif room := device.room:
            heats = room.mode == "heat"
            if short := missed(f"{name}'s {'min_c' if heats else 'max_c'}", _NOTICED_ROOM_K):
                values = {"degrees": short.amount, "time": clock(short.time)}
                what = (
                    phrase("The home will be up to {degrees:.1f} °C cooler than you set, from {time}.", **values)
                    if heats
                    else phrase("The home will be up to {degrees:.1f} °C warmer than you set, from {time}.", **values)
                )
                advice = phrase("The unit cannot keep up. Keep doors and windows closed, and check its own settings.")
                yield Concern(device=subject, what=what, advice=advice)
        elif device.hot_water:
            if short := missed(f"{name}'s temperature", _NOTICED_WATER_K):
                what = phrase("Hot water may run short from {time}.", time=clock(short.time))
                yield Concern(device=subject, what=what, advice=phrase("Leave some time between showers."))
            if any(note.startswith(f"{name}'s legionella run") for note in plan.notes):
                what = phrase("The tank's weekly heating against legionella is overdue.")
                yield Concern(
                    device=subject, what=what, advice=phrase("Check that its own thermostat lets it get that hot.")
                )
        elif device.runs_by_the_clock and (short := missed(name, _NOTICED_HOURS)):
            what = phrase("It will not get all its running hours by {time}.", time=clock(short.time))
            yield Concern(device=subject, what=what, advice=phrase("Let it run now, if it needs them."))
    if any(key.endswith(" limit") and missed(key, _NOTICED_KWH) for key in plan.shortfalls):
        advice = phrase("Do not run large appliances at the same time.")
        yield Concern(what=phrase("The home is expected to pass its limit on power."), advice=advice)


def _of_devices(gateway: Gateway, troubled: set[str]) -> Iterator[Concern]:
    states = gateway.snapshot.devices if gateway.snapshot and gateway.snapshot.meter.power_kw is not None else {}
    for name, state in states.items():
        # A frozen thermometer is no driver's fault.
        is_blind = state.measured.temperature_c is None and bool(state.measured.access.steering)
        is_blind = is_blind and "temperature" in gateway.home.devices[name].steered_by_readings
        if name not in troubled and not is_blind:
            continue
        if state.measured.power_kw is None or is_blind:
            yield Concern(device=name, what=phrase("It cannot be read, so it runs by itself."), advice=_CHECK_IT)
        elif state.measured.access.left_alone:
            yield Concern(device=name, what=phrase("It takes no commands, so it runs by itself."), advice=_CHECK_IT)
        else:
            yield Concern(device=name, what=phrase("Something needs a look."), advice=_SEE_DETAILS)
