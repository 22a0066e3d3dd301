"""The questions about a car and its charger."""

from typing import Any

from edge_agent.setup import candidates, ranges
from edge_agent.setup.chargers import find_chargers, start_and_stop
from edge_agent.setup.feeds import octopus_steers_car
from edge_agent.setup.interview import Interview
from edge_agent.setup.inventory import options_of, range_of, unit_of
from edge_agent.setup.questions import LeftOut
from hearth_runtime.phrases import phrase

_INTELLIGENT_GO_NIGHT = "23:30", "05:30"
_MIN_SOC, _USUAL_SOC = 0.2, 0.5


def seems_to_have_car(home: Interview) -> bool:
    return home.finder.has(candidates.CAR_POWER) or bool(find_chargers(home.finder.inventory))


def ask_car(home: Interview) -> None:
    is_likely = octopus_steers_car(home.finder.inventory)
    may_apply = is_likely or (home.has_entities and (home.asks_all or home.region.country == "GB"))
    if may_apply and home.ask.confirm(
        phrase("Does your supplier decide when it charges, as on Intelligent Octopus?"), is_likely
    ):
        _ask_suppliers_car(home)
        return
    driver, phase_keys = _ask_charger(home)
    grid = home.draft.tables["grid"]
    count = home.ask.count(phrase("On how many phases does your car charge"), grid["phases"], grid["phases"])
    first = (
        home.ask.count(phrase("On which phase"), 1, grid["phases"], printed="On which")
        if count == 1 < grid["phases"]
        else 1
    )
    kw_per_amp = count * grid.get("volts", 230) / 1000
    least_a, most_a = ranges.charger_amps(home.finder.chosen.get(driver.get("control", "")), kw_per_amp)
    amps = home.ask.within(phrase("Its highest current in amperes"), 16, least_a, most_a, "A")
    least_kw = least_a * kw_per_amp
    may_switch = phase_keys and count > 1 and home.device("solar")
    if may_switch and home.ask.confirm(phrase("May it switch to one phase, to charge from a small surplus?"), True):
        driver, least_kw = driver | phase_keys, least_kw / count
    car = {"kind": "ev", "charge_kw": round(amps * kw_per_amp, 2), "min_charge_kw": round(least_kw, 2)}
    may_ask = driver.get("type") is None and (home.asks_all or home.finder.has(candidates.CAR_SOC))
    soc = home.finder.ask(phrase("The car's charge level"), candidates.CAR_SOC) if may_ask else None
    has_surplus = bool(home.device("solar") and driver.get("steering"))
    car |= _ask_levels(home, has_surplus) if soc else _ask_amounts(home, has_surplus)
    car |= {
        "plugged_in": "18:00",
        "departure": home.ask.time(
            phrase("By when it is to be charged on weekdays"), "07:00", printed="By when on weekdays"
        ),
    }
    if (weekend := home.ask.time(phrase("By when at the weekend"), car["departure"])) != car["departure"]:
        car["departures"] = [{"days": "weekend", "time": weekend}]
    home.add_device("car", car, **driver, soc=soc, phases=list(range(first, first + count)))


def _ask_suppliers_car(home: Interview) -> None:
    """A charge that the gateway stopped would lose the cheap slot, so the car is expected at night and left alone."""
    home.say(phrase("The gateway then only measures it, and plans the rest of the home around the cheap slots."))
    known = next((charger.keys["power"] for charger in find_chargers(home.finder.inventory)), None)
    if (power := home.finder.ask(phrase("Its power"), candidates.CAR_POWER, first=known)) is None:
        raise LeftOut
    car = {
        "kind": "ev",
        "charge_kw": home.ask.number(phrase("Its charging power in kW"), 7.4, 1, 50, "kW"),
        "needed_kwh": home.ask.number(phrase("How many kWh does it take on a usual night"), 10, 0, 200, "kWh"),
    }
    home.add_device(
        "car", car | dict(zip(("plugged_in", "departure"), _INTELLIGENT_GO_NIGHT, strict=True)), power=power
    )
    home.draft.note("devices.car", "The supplier steers this car. These keys say what to expect of it")


def _ask_levels(home: Interview, has_surplus: bool) -> dict[str, Any]:
    capacity_kwh = home.ask.number(phrase("Its battery's capacity in kWh"), None, 5, 300, "kWh")
    target = home.ask.number(phrase("The charge that it should leave with, in percent"), 80, 100 * _MIN_SOC, 100)
    most = target
    if has_surplus and target < 100:
        most = home.ask.within(phrase("The charge up to which it takes solar surplus, in percent"), 90, target, 100)
    levels = {"capacity_kwh": capacity_kwh, "soc": min(_USUAL_SOC, target / 100), "min_soc": _MIN_SOC}
    return levels | {"target_soc": target / 100, "surplus_soc": most / 100 if most > target else None}


def _ask_amounts(home: Interview, has_surplus: bool) -> dict[str, Any]:
    needed_kwh = home.ask.number(phrase("How many kWh should it get each time"), 20, 0, 200, "kWh")
    return {"needed_kwh": needed_kwh, "surplus_kwh": 20 if has_surplus else None}


def _ask_charger(home: Interview) -> tuple[dict[str, Any], dict[str, str]]:
    """Its driver's keys, and those with which it would switch its phases."""
    finder = home.finder
    if home.ask.confirm(
        phrase("Is it run by evcc?"),
        False,
        hint=phrase("That is a separate program for chargers. If you do not know it, the answer is no."),
    ):
        return {"type": "evcc", "loadpoint": 1, "steering": "power"}, {}
    if not home.has_entities:
        raise LeftOut
    for charger in find_chargers(finder.inventory):
        sensor = finder.described(charger.keys["power"])
        question = phrase("Is it the {make} charger with the sensor “{sensor}”?", make=charger.name, sensor=sensor.name)
        if home.ask.confirm(question, True, printed=f"Is it the {charger.name} charger with {sensor}?"):
            finder.take(*(charger.keys[key] for key in ("power", "ready", "control", "enable")))
            return charger.keys, charger.phase_keys
    power = finder.ask_needed(phrase("Its power"), candidates.CAR_POWER)
    measured = {
        "power": power,
        "ready": finder.ask_needed(phrase("Whether a car is plugged in"), candidates.CAR_PLUGGED, power),
    }
    if not (control := finder.ask(phrase("A number that limits its current or power"), candidates.CAR_CURRENT, power)):
        return measured, {}
    starter = _ask_starter(home, control)
    if not starter and (least := range_of(number := finder.chosen[control])[0]) > 0:
        home.say(
            phrase(
                "That number stops at {least:g} {unit}, so with no switch the car is only measured.",
                least=least,
                unit=unit_of(number),
            )
        )
        return measured, {}
    return measured | {"steering": "power", "control": control, **starter}, {}


def _ask_starter(home: Interview, control: str) -> dict[str, str]:
    finder = home.finder
    if switch := finder.ask(phrase("A switch that starts and stops the charging"), candidates.CAR_ENABLE, control):
        return {"enable": switch}
    ask = finder.ask if home.asks_all else finder.ask_if_likely
    if select := ask(phrase("A select that starts and stops it"), candidates.CAR_SELECT, control):
        options, (start, stop) = options_of(finder.chosen[select]), start_and_stop(finder.chosen[select])
        on = home.ask.choose(phrase("Which option charges"), {option: option for option in options}, start)
        others = {option: option for option in options if option != on}
        return {
            "enable": select,
            "on_option": on,
            "off_option": home.ask.choose(phrase("Which one stops it"), others, stop),
        }
    start = ask(phrase("A button that starts it"), candidates.CAR_START, control)
    stop = start and finder.ask(phrase("A button that stops it"), candidates.CAR_STOP, control)
    return {"start": start, "stop": stop} if start and stop else {}
