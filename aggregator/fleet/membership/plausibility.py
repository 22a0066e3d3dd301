"""What no honest home says, given the size of its connection and the fleet's prices."""

from collections.abc import Iterable, Iterator

from aggregator.store.readings import Row
from protocol.messages import Message, Offer, Reply

_HOURS_OF_STORAGE = 48
_DEVICES_PER_CONNECTION = 4
"""A home's devices are seldom all on at once, and their ranges reach both ways."""

Figure = tuple[str, float, float]
"""What it is, its size, and the most that it can be."""


def is_possible(reading: Row, max_kw: float) -> bool:
    return abs(reading.grid_kw) <= max_kw and abs(reading.load_kw or 0) <= max_kw


def reading_fault(grid_kw: float, load_kw: float | None, max_kw: float) -> str:
    return f"a reading is {max(grid_kw, load_kw or 0, key=abs):g} kW, and can be {max_kw:g} at most"


def dearest_price(offer: Offer) -> float:
    return max(_largest(offer.import_price), _largest(offer.export_price))


def fault_in(figures: Iterable[Figure]) -> str:
    """Nothing, if all the figures could be true."""
    faults = (f"{what} is {size:g}, and can be {most:g} at most" for what, size, most in figures if size > most)
    return next(faults, "")


def _largest(values: Iterable[float]) -> float:
    return max(map(abs, values), default=0.0)


def figures_of(message: Message, max_kw: float, max_price: float) -> Iterator[Figure]:
    """Of an offer or a reply. A programme gives those of its own messages."""
    most_devices_kw = _DEVICES_PER_CONNECTION * max_kw
    match message:
        case Offer():
            yield "the offer's power in kW", _largest(message.planned_kw), max_kw
            yield "the offer's range in kW", max(*message.down_kw, *message.up_kw), 2 * max_kw
            yield "the offer's uncertainty in kW", max(message.uncertainty_kw), max_kw
            yield from _device_figures(message, most_devices_kw, max_price)
        case Reply():
            yield "the reply's power in kW", _largest((*message.expected_kw, message.own_kw or 0)), max_kw
            yield "the counter-offer in kW", sum(map(_largest, message.counter_offer.values())), most_devices_kw
            yield "the reply's cost", abs(message.slot_cost), max_kw * max_price


def _device_figures(offer: Offer, most_kw: float, max_price: float) -> Iterator[Figure]:
    storages, learned = offer.storages, offer.learned.values()
    stored_kw = sum(max(_largest(each.planned_kw), *each.down_kw, *each.up_kw) for each in storages)
    learned_kw = sum(max(map(_largest, (each.planned_kw, each.ratings_kw.values(), *each.samples))) for each in learned)
    yield "the devices' power in kW", stored_kw + learned_kw, most_kw
    stored_kwh = sum(max(*each.below_kwh, *each.above_kwh) for each in storages)
    yield "the storages' energy in kWh", stored_kwh, most_kw * _HOURS_OF_STORAGE
    worths = [value for each in storages for value in (each.final_value, each.wear_cost)]
    worths += [value for each in learned for value in (each.final_value, each.wear_cost)]
    yield "a device's price", _largest(worths), max_price
