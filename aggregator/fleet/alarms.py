"""Alarms: how they read, and the webhook that is told of them. docs/groups.md describes `[alarms]`."""

import logging
from concurrent.futures import Executor, Future
from datetime import datetime, timedelta
from typing import Literal

import httpx
from pydantic import BaseModel, Field, computed_field

from aggregator.store import Store
from aggregator.store.alarms import AlarmRow
from hearth_runtime.errors import InputError
from hearth_runtime.secret import Secret
from hearth_runtime.settings import Section
from hearth_runtime.slots import from_epoch

log = logging.getLogger(__name__)

_LOOK_EVERY, _RETRY_AFTER, _TOLD_WITHIN = timedelta(seconds=5), timedelta(minutes=1), timedelta(days=1)
_TIMEOUT_SECONDS = 10


class AlarmSettings(Section):
    webhook: Secret | None = None


class Alarm(BaseModel):
    """Quarter-hours on end in which a group was metered beyond a limit or off a target."""

    group: str
    state: Literal["firing", "resolved"]
    start: datetime
    end: datetime = Field(description="Of the last quarter-hour that was missed.")
    bound_kw: float = Field(description="In the worst quarter-hour, as are the next two. Export is negative.")
    metered_kw: float
    cause: str
    missed_kwh: float = Field(description="Beyond the bound, in all.")
    homes: dict[str, float] = Field({}, description="Those that passed their own schedules most, with the kWh.")

    @classmethod
    def of(cls, row: AlarmRow, homes: dict[str, float] | None = None) -> "Alarm":
        named = {"group": row.name, "state": row.state, "start": from_epoch(row.start), "end": from_epoch(row.end)}
        return cls.model_validate(row._asdict() | named | {"homes": homes or {}})

    @property
    def what(self) -> str:
        flow, sign = ("exported", -1) if self.metered_kw < 0 else ("imported", 1)
        off_kw, bound_kw = sign * (self.metered_kw - self.bound_kw), sign * self.bound_kw + 0.0
        held_to = (
            f"{bound_kw:.1f} kW" if bound_kw >= 0 else f"{'import' if sign < 0 else 'export'} of {-bound_kw:.1f} kW"
        )
        side = "off" if bound_kw < 0 else "over" if off_kw > 0 else "under"
        return f"{flow} {abs(self.metered_kw):.1f} kW, which is {abs(off_kw):.1f} kW {side} the {held_to} asked"

    @computed_field(description="All of it in one sentence.")  # type: ignore[prop-decorator]
    @property
    def text(self) -> str:
        return f"{self.group} {self.what}, between {self.start.isoformat()} and {self.end.isoformat()}: {self.cause}"


class Webhook:
    """Posts each alarm when it begins and when it ends, one at a time, until the server takes it."""

    def __init__(self, url: Secret, store: Store, workers: Executor) -> None:
        self._url, self._store, self._workers = url.reveal(), store, workers
        try:
            is_usable = (parsed := httpx.URL(self._url)).scheme in ("http", "https") and bool(parsed.host)
        except httpx.InvalidURL:
            is_usable = False
        if not is_usable:
            raise InputError("alarms.webhook is not a web address. Write it like https://example.org/hook")
        self._sending: tuple[AlarmRow, Future[str]] | None = None
        self._paused: tuple[datetime, timedelta] | None = None
        self.fault = ""

    def step(self, now: datetime) -> None:
        if self._sending is None and not (self._paused and timedelta() <= now - self._paused[0] < self._paused[1]):
            self._paused = now, _LOOK_EVERY
            for row in self._store.alarms.untold(int((now - _TOLD_WITHIN).timestamp()))[:1]:
                self._sending = row, self._workers.submit(self._post, Alarm.of(row))
        if self._sending is not None and self._sending[1].done():
            (row, sent), self._sending, self._paused = self._sending, None, (now, _RETRY_AFTER)
            if (fault := sent.result()) and not self.fault:
                log.warning("%s", fault)
            self.fault = fault
            if not fault:
                with self._store.transaction():
                    self._store.alarms.note_told(row)
                self._paused = None

    def _post(self, alarm: Alarm) -> str:
        """The homes' names stay in the aggregator. A fault never repeats the address, which is often a secret."""
        body = alarm.model_dump(mode="json", exclude={"homes"})
        try:
            with httpx.stream("POST", self._url, json=body, timeout=_TIMEOUT_SECONDS) as reply:
                return (
                    "" if reply.is_success else f"the alarms' webhook answers {reply.status_code}, and is tried again"
                )
        except httpx.HTTPError as error:
            return f"the alarms' webhook cannot be reached ({type(error).__name__}), and is tried again"
