"""The homes, one by one, and which of them need someone's attention."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple

import numpy as np
from fastapi import APIRouter, HTTPException, Path
from pydantic import BaseModel, Field

from aggregator.compute.loop import on_loop
from aggregator.fleet import outlook
from aggregator.fleet.groups import FLEET
from aggregator.fleet.homes import Home
from aggregator.programs.fleet_forecast import Gappy
from aggregator.programs.views import Device, Event, Following
from aggregator.service import Aggregator
from aggregator.span import Span
from aggregator.web.api.parameters import AllEvents, Count, Now, Service
from hearth_runtime.slots import (
    SLOT,
    SLOT_SECONDS,
    SLOTS_A_DAY,
    slot_of,
    slot_starts,
    start_of,
    to_wire_with_gaps,
    window,
)
from protocol.messages import Health, Reading, Reply
from protocol.messages.statement import Entry

routes = APIRouter(tags=["fleet"])
STALE_AFTER = SLOT + timedelta(minutes=2)
"""A gateway reports at least once a quarter-hour."""
Show = Literal["all", "attention", "online", "offline"]
_SHOWN_ENTRIES, _DOUBTED_BELOW = 10, 0.5
_EVENTS_BACK, _EVENTS_AHEAD, _SHOWN_EVENTS = timedelta(days=2), timedelta(days=1), 10


class Concern(NamedTuple):
    """The lower its rank, the more it matters."""

    rank: int
    label: str
    detail: str = ""


class HomeView(BaseModel):
    name: str
    group: str
    trust: float = Field(description="The share of a promised move that is counted on, by its meter's record.")
    curtailed_share: float = Field(description="Of its production under schedules, in about the last month.")
    online: bool
    last_seen: datetime
    reading: Reading | None
    stale: bool = Field(description="Its last reading is more than 17 minutes old.")
    health: Health
    schedule_expires: datetime | None
    reply: Reply | None
    following: list[Following] = Field(description="With none, it follows its own plan.")
    device_models: dict[str, str] = Field(description="The name of the bundle in use, by device.")
    model_notes: tuple[str, ...]
    set_aside: str = Field(description="Why it is left out of every programme, if it is.")
    revoked: bool
    attention: str = Field(description="In a word or two, why it needs any.")
    attention_detail: str


class Homes(BaseModel):
    homes: list[HomeView]
    total: int = Field(description="That match, with those on other pages.")


class Part(Event):
    part: str = Field(description="What the home has done for it.")


class HomeDetail(HomeView):
    """A list has one value for each quarter-hour from `start`, a day ago, with null where there is none."""

    start: datetime
    metered_kw: Gappy
    planned_kw: Gappy = Field(description="By the home's own plan.")
    expected_kw: Gappy = Field(description="By its answer to a schedule.")
    min_kw: Gappy
    max_kw: Gappy = Field(description="The bounds in its schedule.")
    connection_kw: float
    programmes: list[str]
    devices: list[Device]
    events: list[Part] = Field([], description="From two days ago to a day ahead, the latest ten, the latest first.")
    balance: Decimal
    entries: list[Entry] = Field(description="The newest in the ledger.")


def is_stale(home: Home, now: datetime) -> bool:
    return home.reading is None or now.timestamp() - home.reading.end > STALE_AFTER.total_seconds()


def concern_of(home: Home, now: datetime) -> Concern | None:
    health = home.health
    if home.is_revoked:
        return None
    if home.set_aside:
        return Concern(0, "Set aside", home.set_aside)
    if not home.is_online(now):
        return Concern(2, "Offline")
    if health.opted_out:
        return Concern(1, "Opted out", "The resident has asked to be left out.")
    if not health.steered:
        return Concern(4, "Not steering", "The gateway is paused, or only watches.")
    if home.reading is not None and is_stale(home, now):
        return Concern(3, "No readings", "It is online, but its meter has gone quiet.")
    if (trust := home.record.trust) < _DOUBTED_BELOW:
        return Concern(
            4, "Not following", f"Its meter shows too little of what it accepts, so {trust:.0%} is counted on."
        )
    if home.reply is not None and home.reply.status == "declined" and home.schedule(now):
        return Concern(5, "Declined", home.reply.reason)
    if notes := health.warnings or home.model_notes:
        return Concern(6, "Warning", notes[0])
    return None


def view_of(aggregator: Aggregator, home: Home, now: datetime) -> HomeView:
    schedule, concern = home.schedule(now), concern_of(home, now) or Concern(0, "")
    return HomeView(
        name=home.name,
        group=home.group,
        trust=round(home.record.trust, 2),
        curtailed_share=round(home.record.curtailed_share, 3),
        online=home.is_online(now),
        last_seen=home.last_seen,
        reading=home.reading.as_reading() if home.reading else None,
        stale=is_stale(home, now),
        health=home.health,
        schedule_expires=schedule.expires if schedule else None,
        reply=home.reply if schedule else None,
        following=[found for each in aggregator.programmes if (found := each.following(home, now))],
        device_models={name: model.manifest.name for name, model in home.device_models.items()},
        model_notes=home.model_notes,
        set_aside=home.set_aside,
        revoked=home.is_revoked,
        attention=concern.label,
        attention_detail=concern.detail,
    )


@routes.get("/homes", name="show_homes")
@on_loop
def find_homes(
    aggregator: Service,
    now: Now,
    search: str = "",
    show: Show = "all",
    skip: Count = 0,
    limit: Count = None,
    group: str = FLEET,
) -> Homes:
    # The order is by name, or with `attention` the most pressing first.
    wanted = search.strip().lower()
    homes = [
        home for home in aggregator.fleet.within(aggregator.fleet.groups.check(group)) if wanted in home.name.lower()
    ]
    if show == "attention":
        ranked = [(concern.rank, home) for home in homes if (concern := concern_of(home, now))]
        homes = [home for _, home in sorted(ranked, key=lambda each: each[0])]
    elif show != "all":
        homes = [home for home in homes if home.is_online(now) == (show == "online")]
    return Homes(homes=[view_of(aggregator, home, now) for home in homes[skip:][:limit]], total=len(homes))


@routes.get("/homes/{home}", name="show_home")
def detail_of(aggregator: Service, events: AllEvents, name: Annotated[str, Path(alias="home")], now: Now) -> HomeDetail:
    home = _present_of(aggregator, name, now)
    span = Span((now - _EVENTS_BACK).timestamp(), (now + _EVENTS_AHEAD).timestamp())
    parts = events.parts_of(name, found := events.during(span)[::-1], span)
    home.events = [Part(**dict(each), part=parts[each.id]) for each in found if each.id in parts][:_SHOWN_EVENTS]
    return home


@on_loop
def _present_of(aggregator: Aggregator, name: str, now: datetime) -> HomeDetail:
    if (home := aggregator.fleet.get(name)) is None:
        raise HTTPException(404, f"no home named {name[:64]!r} has been heard from")
    books, slot, schedule = aggregator.store.books, slot_of(now), home.schedule(now)
    first, count = slot - SLOTS_A_DAY, 2 * SLOTS_A_DAY

    def from_now(values: object, begins: int = slot) -> Gappy:
        kw = window(np.array(values, float), begins, first, count)
        return to_wire_with_gaps(np.where(np.arange(count) < SLOTS_A_DAY, np.nan, kw))

    metered_kw = [books.grid_kw(home.name, 0.5, Span(at, at + SLOT_SECONDS)) for at in slot_starts(first, count // 2)]
    return HomeDetail(
        **dict(view_of(aggregator, home, now)),
        start=start_of(first),
        metered_kw=to_wire_with_gaps(window(np.array(metered_kw), first, first, count)),
        planned_kw=from_now(home.offer.planned_kw, home.offer.slot) if home.offer else [None] * count,
        expected_kw=from_now(outlook.expected_kw(home, now) if schedule and home.reply else [None]),
        min_kw=from_now(schedule.min_kw, slot_of(schedule.start)) if schedule else [None] * count,
        max_kw=from_now(schedule.max_kw, slot_of(schedule.start)) if schedule else [None] * count,
        connection_kw=aggregator.screening.max_kw(home.name),
        programmes=[joined for each in aggregator.programmes if (joined := each.membership(home, now))],
        devices=[device for each in aggregator.programmes for device in each.devices(home, now)],
        balance=books.balance(home.name),
        entries=books.newest(home.name, _SHOWN_ENTRIES),
    )
