"""The latest state of the entities that a home uses, kept fresh by polling."""

import logging
import math
import time
from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic import AwareDatetime, BaseModel, ValidationError

from edge_agent.drivers.home_assistant.api import Api, Unreachable
from edge_agent.drivers.real.readings import NoReading
from edge_agent.drivers.real.table import SteadyClock
from edge_agent.drivers.real.worker import Worker
from protocol.home_assistant import HomeAssistant

log = logging.getLogger(__name__)

METER_SECONDS, DEVICE_SECONDS = 1.0, 2.0
_SILENT_SECONDS = 30
_REFERENCE_SECONDS = 600


class State(BaseModel):
    entity_id: str
    state: str
    attributes: dict[str, Any] = {}
    last_updated: AwareDatetime
    last_reported: AwareDatetime | None = None

    @property
    def stamp(self) -> float:
        return max(self.last_updated.timestamp(), (self.last_reported or self.last_updated).timestamp())


@dataclass(frozen=True)
class _Heard:
    state: State
    at: float
    updated_at: float


class Entities:
    def __init__(self, settings: HomeAssistant, clock: SteadyClock) -> None:
        self._api, self._clock = Api(settings), clock
        self._every_seconds: dict[str, float] = {}
        self._due: dict[str, float] = {}
        self._heard: dict[str, _Heard | str] = {}
        self._calls: dict[str, deque[tuple[str, dict[str, Any]]]] = {}
        self._callers: dict[str, Worker] = {}
        self._poller, self._paused_until = Worker("reading Home Assistant", self._poll, 0.1), 0.0
        self.temperature_unit = ""

    def watch(self, entity: str, every_seconds: float = DEVICE_SECONDS) -> None:
        self._every_seconds[entity] = min(every_seconds, self._every_seconds.get(entity, math.inf))

    def add_caller(self, device: str) -> None:
        """Each device has a thread for its calls, or one in a slow cloud would hold up the fuse's."""
        self._calls[device] = deque(maxlen=4)
        self._callers[device] = Worker(f"commanding {device}", partial(self._send, device), 60)

    def start(self) -> None:
        for worker in self._poller, *self._callers.values():
            worker.start()

    def stop(self) -> None:
        for worker in *self._callers.values(), self._poller:
            worker.stop()
        self._api.close()

    def state(self, entity: str) -> tuple[State, float]:
        """With the seconds since it last changed."""
        heard, now = self._heard.get(entity, f"no answer yet from Home Assistant at {self._api.url}"), self._clock()
        if isinstance(heard, str):
            raise NoReading(heard)
        if now - heard.at > _SILENT_SECONDS:
            raise NoReading(f"Home Assistant at {self._api.url} has stopped answering")
        if heard.state.state in ("unavailable", "unknown"):
            raise NoReading(f"{entity} is {heard.state.state} in Home Assistant")
        return heard.state, now - heard.updated_at

    def call(self, device: str, entity: str, service: str, **fields: Any) -> None:
        self._calls[device].append((f"services/{entity.partition('.')[0]}/{service}", {"entity_id": entity, **fields}))
        self._callers[device].wake()

    def reference_time(self) -> float | None:
        """What Home Assistant's clock says now, in epoch seconds."""
        if (told := self._api.server_time) is None or time.monotonic() - told[1] > _REFERENCE_SECONDS:
            return None
        return told[0] + time.monotonic() - told[1]

    def _send(self, device: str) -> None:
        while calls := self._calls[device]:
            path, body = calls.popleft()
            try:
                self._api.post(path, body)
            except NoReading as error:
                log.warning("could not command %s: %s", body["entity_id"], error)
            self._due.pop(body["entity_id"], None)

    def _poll(self) -> None:
        if time.monotonic() < self._paused_until:
            return
        try:
            if not self.temperature_unit:
                self.temperature_unit = temperature_unit(self._api.get("config"), self._api.url)
            for entity, every_seconds in self._every_seconds.items():
                if time.monotonic() >= self._due.get(entity, 0):
                    self._due[entity] = time.monotonic() + every_seconds
                    self._heard[entity] = self._fetch(entity)
        except Unreachable as error:
            self._heard = dict.fromkeys(self._every_seconds, str(error))
            self._paused_until = time.monotonic() + error.retry_seconds

    def _fetch(self, entity: str) -> _Heard | str:
        try:
            state = State.model_validate(self._api.get(f"states/{entity}"))
        except Unreachable:
            raise
        except NoReading as error:
            return str(error)
        except ValidationError:
            return f"the state of {entity} cannot be read"
        now, before = self._clock(), self._heard.get(entity)
        if isinstance(before, _Heard):
            return _Heard(state, now, before.updated_at if before.state.stamp == state.stamp else now)
        # Both times are Home Assistant's, so a wrong clock here does no harm.
        return _Heard(state, now, now - max((self.reference_time() or state.stamp) - state.stamp, 0))


def temperature_unit(config: Any, url: str) -> str:
    """That of thermostats, which name none of their own."""
    try:
        return str(config["unit_system"]["temperature"])
    except (KeyError, TypeError):
        raise Unreachable(f"{url} does not answer like Home Assistant. Check home_assistant.url") from None
