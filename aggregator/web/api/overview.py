"""What the fleet is doing, what it could deliver, and the release of every home."""

from datetime import datetime, timedelta

from fastapi import APIRouter
from pydantic import BaseModel, Field

from aggregator.compute.loop import on_loop
from aggregator.fleet.alarms import Alarm
from aggregator.programs.fleet_forecast import FleetPower
from aggregator.programs.views import Event
from aggregator.store.requests import Hold
from aggregator.web.api.groups import alarms_of
from aggregator.web.api.homes import Homes, find_homes, is_stale
from aggregator.web.api.parameters import AllEvents, Now, Service
from hearth_runtime.slots import SLOTS_A_DAY, slot_of, start_of, to_wire

routes = APIRouter(tags=["fleet"])
PAST_SLOTS, _SHOWN_HOMES, _SHOWN_EVENTS, _SHOWN_ALARMS = SLOTS_A_DAY // 2, 6, 20, 5


class Flexibility(BaseModel):
    """By the homes' offers: how far from its baseline the fleet could stay for one hour, from each quarter-hour."""

    start: datetime
    homes: int
    down_kw: tuple[float, ...]
    up_kw: tuple[float, ...]


class Overview(BaseModel):
    time: datetime
    connected: bool = Field(description="To the broker. If not, all else is stale.")
    hold: Hold | None
    homes: int
    online: int
    power_kw: float | None = Field(description="The sum of the homes' last readings, without the stale ones.")
    stale: int = Field(description="Homes whose last reading is more than 17 minutes old.")
    power: FleetPower = Field(description="From 12 hours ago to 24 hours ahead.")
    flexibility: Flexibility
    attention: Homes
    events: list[Event] = Field(description="The first 20 that are planned or under way.")
    alarms: list[Alarm] = Field(description="The newest five of the last 24 hours.")
    warnings: list[str]


class Released(BaseModel):
    ended: list[int]


@routes.get("/overview", name="show_overview")
@on_loop
def overview(aggregator: Service, events: AllEvents, now: Now) -> Overview:
    forecast, homes = aggregator.forecaster.latest, [home for home in aggregator.fleet if not home.is_revoked]
    fresh_kw = [home.reading.grid_kw for home in homes if home.reading and not is_stale(home, now)]
    feeds = [feed.note for feed in aggregator.market.health(now) if feed.state != "ok"]
    of_programmes = [warning for programme in aggregator.programmes for warning in programme.warnings()]
    return Overview(
        time=now,
        connected=aggregator.link.ready.is_set(),
        hold=aggregator.store.requests.hold(),
        homes=len(homes),
        online=sum(home.is_online(now) for home in homes),
        power_kw=round(sum(fresh_kw), 3) if fresh_kw else None,
        stale=len(homes) - len(fresh_kw),
        power=aggregator.forecaster.power(slot_of(now) - PAST_SLOTS, PAST_SLOTS + SLOTS_A_DAY, now),
        flexibility=Flexibility(
            start=start_of(slot_of(forecast.time)),
            homes=forecast.flexible_homes,
            down_kw=to_wire(forecast.down_kw, 2),
            up_kw=to_wire(forecast.up_kw, 2),
        ),
        attention=find_homes(aggregator, now, show="attention", limit=_SHOWN_HOMES),
        events=sorted(events.open(_SHOWN_EVENTS), key=lambda event: event.start),
        alarms=alarms_of(aggregator, now, since=now - timedelta(days=1), limit=_SHOWN_ALARMS),
        warnings=[*aggregator.warnings(now), *feeds, *of_programmes],
    )


@routes.post("/release")
def release_every_home(events: AllEvents) -> Released:
    """Ends every event at once, and refuses new ones until `resume`."""
    return Released(ended=events.release_all())


@routes.post("/resume", status_code=204)
def resume(events: AllEvents) -> None:
    events.resume()
