"""Whether each device's thermostat or number reaches what the settings ask of it."""

from collections.abc import Iterator

from edge_agent.check.finding import Finding, Verdict, advised
from edge_agent.devices.capabilities import LEGIONELLA_OVERSHOOT_K, RoomControl
from edge_agent.devices.kind import DeviceKind
from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.drivers.control.steered import Steered
from edge_agent.drivers.home_assistant.entities import State, domain_of
from edge_agent.drivers.home_assistant.table import THERMOSTATS, HomeAssistantTable
from edge_agent.drivers.readings import KW_PER_UNIT
from edge_agent.home.settings import HomeSettings
from edge_agent.setup.inventory import Inventory, range_of, unit_of
from edge_agent.setup.ranges import battery_most_kw, charger_amps, thermostat_range_c
from hearth_runtime.phrases import phrase
from hearth_runtime.timetable import DAY_SECONDS

Faults = Iterator[tuple[Verdict, str]]

WELL_BELOW = 0.9
"""Of a rating. Less of a gap comes from rounding, or from a voltage that is not the nominal one."""
_ROUNDING_K = 0.15


def range_findings(home: HomeSettings, devices: HomeDrivers, inventory: Inventory) -> Iterator[Finding]:
    for name, steered in devices.steered.items():
        table = next(table for table in home.drivers[name] if table.steering)
        control = inventory.states.get(table.control or "") if isinstance(table, HomeAssistantTable) else None
        device, source, way = steered.device, steered.actuator.source, table.way
        faults: list[tuple[Verdict, str]] = []
        if control and domain_of(source) in THERMOSTATS:
            faults += _mode_faults(device.room, control) if device.room else ()
            faults += _band_faults(device, source, *thermostat_range_c(control, inventory.temperature_unit))
        elif way and (setpoints := steered.actuator.setpoints(devices.site.clock())):
            if way.has_two_contacts:
                faults += _boost_faults(device, setpoints.high_c)
            else:
                faults += _band_faults(device, source, setpoints.low_c, setpoints.high_c)
        elif control and way and way.sets_level and device.charging and unit_of(control) in ("A", *KW_PER_UNIT):
            kw_per_amp = table.kw_per_amp(device, devices.site)
            switches_phases = isinstance(table, HomeAssistantTable) and table.phase_switch is not None
            least_kw_per_amp = devices.site.volts / 1000 if switches_phases else kw_per_amp
            faults += _charger_faults(steered, control, kw_per_amp, least_kw_per_amp)
        elif control and way and way.sets_level and unit_of(control) in KW_PER_UNIT and not device.produces:
            faults += _power_faults(device, control, table.invert)
        yield from (Finding(verdict, name, words) for verdict, words in faults)


def _mode_faults(room: RoomControl, thermostat: State) -> Faults:
    modes = thermostat.attributes.get("hvac_modes")
    if not isinstance(modes, list) or ("heat_cool" in modes and not room.reversible):
        return
    for mode in ("heat", "cool") if room.reversible else (room.mode,):
        if mode not in modes:
            advice = (
                phrase("Remove reversible") if room.reversible else phrase("Change mode, or name another thermostat")
            )
            yield (
                "FAIL",
                phrase("{entity} has no mode {mode}. {advice}", entity=thermostat.entity_id, mode=mode, advice=advice),
            )


def _bands_c(device: DeviceKind) -> set[tuple[float, float]]:
    if tank := device.hot_water:
        return {(tank.min_c, tank.max_c)}
    # Periods go by the time of day, the weekday and the month, so one week of each month meets them all.
    days = (31 * month + 7 + day for month in range(12) for day in range(7))
    seconds = (day * DAY_SECONDS + second for day in days for second in range(0, DAY_SECONDS, 900))
    return set(map(device.room.band_c, seconds)) if device.room else set()


def _band_faults(device: DeviceKind, thermostat: str, low_c: float, high_c: float) -> Faults:
    tank, room = device.hot_water, device.room
    stops, starts = (
        phrase("{thermostat} goes no higher than {high_c:g} °C", thermostat=thermostat, high_c=high_c),
        phrase("{thermostat} goes no lower than {low_c:g} °C", thermostat=thermostat, low_c=low_c),
    )
    if tank and tank.legionella_c and (needed_c := tank.legionella_c + LEGIONELLA_OVERSHOOT_K) > high_c + _ROUNDING_K:
        advice = phrase("Remove legionella_c, and leave the run to the heater's own controller")
        yield (
            "FAIL",
            phrase(
                "a legionella run needs a setpoint of {needed_c:g} °C, but {stops}. {advice}",
                needed_c=needed_c,
                stops=stops,
                advice=advice,
            ),
        )
    if not (bands := _bands_c(device)):
        return
    lows_c, highs_c = zip(*bands, strict=True)
    if max(lows_c) > high_c + _ROUNDING_K:
        yield "FAIL", phrase("min_c is {min_c:g}, but {stops}. Lower min_c and max_c", min_c=max(lows_c), stops=stops)
    elif max(highs_c) > high_c + _ROUNDING_K and (tank or (room and room.mode == "heat")):
        # A room is only kept from getting warmer than max_c, but a tank's is the heat that it is said to store.
        yield (
            "FAIL" if tank else "note",
            phrase("max_c is {max_c:g}, but {stops}. Lower max_c", max_c=max(highs_c), stops=stops),
        )
    if min(highs_c) < low_c - _ROUNDING_K:
        yield (
            "FAIL",
            phrase("max_c is {max_c:g}, but {starts}. Raise min_c and max_c", max_c=min(highs_c), starts=starts),
        )
    elif min(lows_c) < low_c - _ROUNDING_K:
        yield "note", phrase("min_c is {min_c:g}, but {starts}", min_c=min(lows_c), starts=starts)
    if room and room.setpoint_c is not None and not low_c - _ROUNDING_K <= room.setpoint_c <= high_c + _ROUNDING_K:
        yield (
            "FAIL",
            phrase(
                "setpoint_c is {setpoint_c:g}, but {reach}",
                setpoint_c=room.setpoint_c,
                reach=stops if room.setpoint_c > high_c else starts,
            ),
        )


def _boost_faults(device: DeviceKind, boosted_c: float) -> Faults:
    if (min_c := max((low_c for low_c, _ in _bands_c(device)), default=boosted_c)) > boosted_c:
        yield (
            "FAIL",
            phrase(
                "min_c is {min_c:g}, but own_c and boost_k reach only {boosted_c:g} °C. Lower min_c",
                min_c=min_c,
                boosted_c=boosted_c,
            ),
        )


def _charger_faults(steered: Steered, number: State, kw_per_amp: float, least_kw_per_amp: float) -> Faults:
    car, entity, unit = steered.device.charging, number.entity_id, unit_of(number)
    assert car is not None
    least_kw = charger_amps(number, kw_per_amp)[0] * least_kw_per_amp
    most_kw = range_of(number)[1] * KW_PER_UNIT.get(unit, kw_per_amp)
    if most_kw < WELL_BELOW * least_kw:
        yield (
            "FAIL",
            phrase(
                "{entity} goes no higher than {most:g} {unit}, at which no car charges",
                entity=entity,
                most=range_of(number)[1],
                unit=unit,
            ),
        )
    # A lower limit that the driver has read is planned with, and has a remark of its own.
    elif most_kw < WELL_BELOW * min(car.charge_kw, steered.actuator.most_kw()):
        yield (
            "FAIL",
            phrase(
                "{entity} stops at {most_kw:.1f} kW where charge_kw is {charge_kw:g}. Lower charge_kw",
                entity=entity,
                most_kw=most_kw,
                charge_kw=car.charge_kw,
            ),
        )
    if car.min_charge_kw < WELL_BELOW * least_kw and (unit == "A" or range_of(number)[0] > 0):
        words = phrase(
            "{entity} charges at no less than {least_kw:.1f} kW, so a plan for less would stop the car",
            entity=entity,
            least_kw=least_kw,
        )
        yield "note", advised(words, phrase("Set min_charge_kw = {least_kw}", least_kw=format(least_kw, ".1f")))


def _power_faults(device: DeviceKind, number: State, invert: bool) -> Faults:
    low, high = range_of(number)
    reaches_kw: dict[str, tuple[float, float]] = {
        phrase("its rating"): (high * KW_PER_UNIT[unit_of(number)], device.running_kw[1])
    }
    if battery := device.storage:
        ends_kw = battery_most_kw(number, invert)
        reaches_kw = {
            "charge_kw": (ends_kw["charge"], battery.charge_kw),
            "discharge_kw": (ends_kw["discharge"], battery.discharge_kw),
        }
    # The driver itself objects to a battery's number that goes only one way.
    for key, (most_kw, rated_kw) in reaches_kw.items() if not battery or low < 0 < high else ():
        if most_kw < WELL_BELOW * rated_kw:
            yield (
                "FAIL",
                phrase(
                    "{entity} stops at {most_kw:g} kW where {key} is {rated_kw:g}. Lower {key}",
                    entity=number.entity_id,
                    most_kw=most_kw,
                    key=key,
                    rated_kw=rated_kw,
                ),
            )
