"""A day's plan, against what the meter and each device then did."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from starlette.responses import Response

from edge_agent.cycle.gateway import Gateway
from edge_agent.devices.kind import DeviceKind
from edge_agent.home.settings import HomeSettings
from edge_agent.runtime.page.charts import price_series, price_unit
from edge_agent.runtime.page.device_names import device_name
from edge_agent.runtime.page.language import Language
from edge_agent.runtime.page.periods import asked_period
from edge_agent.runtime.page.visit import Routes, Visit
from edge_agent.savings.history import DayRecord, day_record
from edge_agent.snapshot import GRID, LOAD, OUTDOOR, level_channel
from edge_agent.store.bills import first_recorded_day
from hearth_runtime.phrases import phrase
from hearth_runtime.slots import SLOT_HOURS, Floats, slot_of, start_of, to_wire_with_gaps
from hearth_runtime.web.chart import Chart, Series, chart

_IDLE_KW = 0.05
_Card = tuple[str, list[tuple[str, Chart]]]
"""A heading, and charts with their captions."""


async def history(visit: Visit) -> Response:
    status, home, language = visit.view.status, visit.view.home, visit.language
    slot, today = slot_of(status.time), status.time.date()
    period = asked_period("day", visit.request.query_params.get("day"), today)

    def read(gateway: Gateway) -> tuple[DayRecord, int | None]:
        return day_record(home, gateway.store, period.days.start, slot), first_recorded_day(gateway.store)

    record, first_day = await visit.query(read)
    charts = _Charts(record, home, language)
    return visit.render(
        "history.html",
        period=period,
        title=period.title(language, today),
        today=today,
        earlier=period.earlier(first_day),
        later=period.later(today),
        plan=record.plan,
        made_at=record.plan and start_of(record.plan.first_slot).astimezone(home.zone),
        until=start_of(slot).astimezone(home.zone),
        unsteered_hours=SLOT_HOURS * record.is_unsteered.sum(),
        rows=list(_energy_rows(record, home, language)),
        cards=list(charts.cards(status.currency)),
    )


def _energy_rows(
    record: DayRecord, home: HomeSettings, language: Language
) -> Iterator[tuple[str, float | None, float]]:
    """Each has a name, and the planned and the real kWh of the quarter-hours that have both."""
    flows: list[tuple[str, str, int]] = [
        (phrase("Bought from the grid"), GRID, 1),
        (phrase("Sold to the grid"), GRID, -1),
    ]
    for name, device in home.devices.items():
        title = language.capitalised(device_name(name))
        if device.storage:
            flows.append((phrase("{device}: charged", device=title), name, 1))
            flows.append((phrase("{device}: given back", device=title), name, -1))
        elif device.produces:
            flows.append((phrase("{device}: produced", device=title), name, -1))
        else:
            flows.append((title, name, 1))
            if (record.measured[name] < -_IDLE_KW).any():
                flows.append((phrase("{device}: given back", device=title), name, -1))
    for title, channel, sign in *flows, (phrase("The rest of the household"), LOAD, 1):
        real_kw, planned_kw = record.measured[channel], record.planned.get(channel)
        if planned_kw is not None and (counts := np.isfinite(real_kw + planned_kw)).any():
            yield title, _kwh(sign * planned_kw[counts]), _kwh(sign * real_kw[counts])
        elif np.isfinite(real_kw).any():
            yield title, None, _kwh(sign * real_kw)


def _kwh(power_kw: Floats) -> float:
    return float(np.nansum(power_kw.clip(0))) * SLOT_HOURS


class _Charts:
    def __init__(self, record: DayRecord, home: HomeSettings, language: Language) -> None:
        self._record, self._home, self._language = record, home, language
        slots = range(record.first_slot, record.first_slot + len(record.is_unsteered))
        runs = (list(run) for is_so, run in groupby(slots, lambda at: record.is_unsteered[at - slots[0]]) if is_so)
        self._unsteered = [(start_of(run[0]), start_of(run[-1] + 1)) for run in runs]

    def cards(self, currency: str | None) -> Iterator[_Card]:
        """What is not known is left out."""
        prices = price_series(*(to_wire_with_gaps(each, 5) for each in self._record.priced[:2]))
        meter = self._compared(phrase("Power at the meter"), GRID, "kW")
        outdoors = self._compared(phrase("The temperature outdoors"), level_channel(OUTDOOR), "°C")
        cards: list[_Card] = [
            (phrase("The price"), [("", self._drawn(phrase("The price"), price_unit(currency), prices, 3))]),
            (phrase("The meter"), [(phrase("Bought above zero, and sold below"), meter)]),
            *(self._device_card(name, device) for name, device in self._home.devices.items()),
            (outdoors.title, [("", outdoors)]),
        ]
        for heading, charts in cards:
            if known := [(caption, each) for caption, each in charts if each.shapes]:
                yield heading, known

    def _device_card(self, name: str, device: DeviceKind) -> _Card:
        title, level = self._language.capitalised(device_name(name)), level_channel(name)
        caption = phrase("Charged above zero, and given back below") if device.storage else phrase("Power")
        power = self._compared(phrase("{device}: power", device=title), name, "kW", -1 if device.produces else 1)
        if device.level_unit == "c":
            state = phrase("Temperature"), self._compared(phrase("{device}: temperature", device=title), level, "°C")
        else:
            state = phrase("How full it was"), self._compared(phrase("{device}: charge", device=title), level, "%", 100)
        return title, [(caption, power), state]

    def _compared(self, title: str, channel: str, unit: str, factor: float = 1) -> Chart:
        unknown = np.full(len(self._record.is_unsteered), np.nan)
        planned, real = (factor * each.get(channel, unknown) for each in (self._record.planned, self._record.measured))
        series = [
            Series(phrase("Measured"), to_wire_with_gaps(real), "c1"),
            Series(phrase("Planned"), to_wire_with_gaps(planned), "c2 dashed"),
        ]
        return self._drawn(title, unit, series, 0 if unit == "%" else 1)

    def _drawn(self, title: str, unit: str, series: list[Series], decimals: int) -> Chart:
        start, zone = start_of(self._record.first_slot), self._home.zone
        return chart(title, unit, start, series, zone, None, self._unsteered, decimals, self._language, unit != "°C")


ROUTES: Routes = (("GET", "history", history),)
