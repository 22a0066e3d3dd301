"""How an event is going, or went: the fleet's power, the homes' answers, and what they were paid."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
from pydantic import BaseModel, Field

from aggregator.programs.events import DispatchRequest, Event
from aggregator.programs.incentives.live import rounds
from aggregator.programs.incentives.live.records import IncentiveRecord
from aggregator.programs.load_control.live.records import ShedRecord
from aggregator.service import Aggregator
from aggregator.store import Store
from aggregator.store.books import day_claim
from aggregator.web.api.power import FleetPower, fleet_power
from aggregator.web.api.settlement import HomeEntry
from hearth_runtime.slots import SLOTS_A_DAY, slot_of

_MARGIN_SLOTS, _MOST_SLOTS, _MOST_DAYS = 8, 2 * SLOTS_A_DAY, 31
_PROGRAMMES = {"shed": "load_control", "incentive": "incentives"}


class Progress(Event):
    power: FleetPower = Field(description="Around the event, for at most two days.")
    spans: list[tuple[datetime, datetime | None]] = Field(
        description="The start and end of each stretch in which something is asked."
    )
    answers: dict[str, int] = Field(description="Homes by their answer, or in a shed its units.")
    asked_kw: float | None = Field(None, description="The mean reduction, for a shed or an incentive. So the next two.")
    promised_kw: float | None = None
    delivered_kw: float | None = Field(None, description="So far, by the units' reports. An incentive's is settled.")
    notes: list[str] = Field([])


class Settled(BaseModel):
    """Schedules are repaid by the day, so a limit, a target or prices share theirs with all others of those days."""

    homes: int
    waiting: int = Field(description="Claims that are still to be settled.")
    due: datetime | None = Field(description="When the last of them will be.")
    delivered_kwh: float
    paid: Decimal
    entries: list[HomeEntry] = Field(description="Each claim's newest, the best paid first.")


def progress_of(aggregator: Aggregator, event: Event, now: datetime) -> Progress:
    end = slot_of(event.end or max(now, event.start) + timedelta(hours=10)) + _MARGIN_SLOTS
    # Of a long one, the part around now.
    last = min(end, max(slot_of(now) + SLOTS_A_DAY, slot_of(event.start) + 2 * _MARGIN_SLOTS))
    first = max(slot_of(event.start) - _MARGIN_SLOTS // 2, last - _MOST_SLOTS)
    power = fleet_power(aggregator, first, last - first, now)
    progress = Progress(**dict(event), power=power, spans=spans_of(event), answers={})
    listed = aggregator.store.requests.find(event.id)
    if event.kind == "shed" and listed:
        _add_shed(progress, ShedRecord.model_validate_json(listed.body))
    elif event.kind == "incentive" and listed:
        _add_incentive(progress, IncentiveRecord.model_validate_json(listed.body), aggregator)
    elif event.is_open:
        asked = [home for home in aggregator.fleet if home.schedule(now)]
        progress.answers = Counter(home.reply.status if home.reply else "not answered" for home in asked)
        resumes = next((start for start, end in progress.spans if end is None or end > now), now)
        if event.start <= now < resumes:
            progress.notes = [f"it asks for nothing until {resumes.astimezone(UTC).isoformat()}"]
    return progress


def spans_of(event: Event) -> list[tuple[datetime, datetime | None]]:
    """A target or prices may have gaps. An event that was cancelled ends before its request does."""
    if not isinstance(event.request, DispatchRequest):
        return [(event.start, event.end)]
    return event.request.model_copy(update={"start": event.start, "end": event.end}).spans()


def _add_shed(progress: Progress, record: ShedRecord) -> None:
    request = record.request
    delivered_kw = record.delivered_by_minute()[request.lead_minutes :][: request.minutes]
    progress.asked_kw, progress.promised_kw = (
        round(float(np.nanmean(request.by_minute(np.array(kw)))), 3) for kw in (request.slot_kw, record.promised_kw)
    )
    progress.delivered_kw = round(float(np.nanmean(delivered_kw)), 3) if np.isfinite(delivered_kw).any() else None
    progress.answers = {"taking part": record.units - record.dropped_out, "dropped out": record.dropped_out}
    if record.limited_by and progress.promised_kw < progress.asked_kw:
        progress.notes = [f"limited by: {'; '.join(record.limited_by)}"]


def _add_incentive(progress: Progress, record: IncentiveRecord, aggregator: Aggregator) -> None:
    held = aggregator.incentives.events.get(progress.id)
    record, by_home = (
        (held.record, held.parties) if held else (record, aggregator.store.incentives.parties(progress.id))
    )
    parties = list(by_home.values())
    progress.asked_kw = record.request.target_kw
    progress.promised_kw = round(sum(party.pledged_kw for party in parties), 3) if record.announced else None
    progress.answers = Counter(each.pledge.status if each.pledge else "not answered" for each in parties if each.signal)
    progress.notes = [*record.notes, *rounds.shortfall(record, parties)]


def settled(aggregator: Aggregator, reader: Store, event: Event, now: datetime, limit: int | None) -> Settled:
    """It needs no lock."""
    programme, names = _PROGRAMMES.get(event.kind, "dispatch"), [str(event.id)]
    if programme == "dispatch":
        last = min(event.end or now, now) - timedelta(seconds=1)
        times = (max(last - timedelta(hours=12 * back), event.start) for back in range(2 * _MOST_DAYS))
        names = sorted({day_claim(programme, "", at, aggregator.market.zone).event for at in times if at <= last})
    payments = sorted(reader.books.payments_in(programme, names), key=lambda each: (-each.payment, each.home))
    waiting, due = reader.books.waiting_in(programme, names)
    entries = reader.books.numbered([each.number for each in payments[:limit]])
    wait = timedelta(minutes=aggregator.settlement.rules.wait_minutes)
    return Settled(
        homes=len({each.home for each in payments}),
        waiting=waiting,
        due=due + wait if due else None,
        delivered_kwh=round(sum(each.delivered_kwh or 0 for each in payments), 4),
        paid=sum((each.payment for each in payments), Decimal(0)),
        entries=[HomeEntry(home=home, **dict(entry)) for home, entry in entries],
    )
