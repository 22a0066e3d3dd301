"""Entities over the REST API. Each entity is polled by a thread of its own, and each device has one for its calls."""

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic import ValidationError

from edge_agent.drivers.home_assistant.api import (
    REFUSED,
    TIMEOUT_SECONDS,
    Api,
    TurnedAway,
    Unanswered,
    Unreachable,
    temperature_unit,
)
from edge_agent.drivers.home_assistant.call_queue import CallQueue
from edge_agent.drivers.home_assistant.entities import DEVICE_SECONDS, Call, Entities, State
from edge_agent.drivers.home_assistant.sign_in import SignIn
from edge_agent.drivers.readings import NoReading
from edge_agent.drivers.table import SteadyClock
from edge_agent.drivers.worker import Worker
from energy_data.home_assistant import HomeAssistant

log = logging.getLogger(__name__)

LAST_CALLS_SECONDS = 35
_CALL_AGAIN_SECONDS = 1
_SILENT_SECONDS = TIMEOUT_SECONDS + 5
_REFERENCE_SECONDS = 600
_CONFIG = "config"


@dataclass(frozen=True)
class Heard:
    """The times are the steady clock's."""

    state: State
    at: float
    updated_at: float


class RestEntities(Entities):
    def __init__(self, settings: HomeAssistant, clock: SteadyClock) -> None:
        super().__init__()
        self._clock, self._api, self._sign_in = clock, Api(settings), SignIn(clock)
        self._heard: dict[str, Heard] = {}
        self._faults: dict[str, str] = {}
        self._asked_at: dict[str, float] = {}
        self._took_seconds: dict[str, float] = {}
        self._queues: dict[str, CallQueue] = {}
        self._callers: dict[str, Worker] = {}
        self._pollers: dict[str, Worker] = {}
        self._temperature_unit, self._is_stopping = "", False

    def add_caller(self, device: str) -> None:
        self._queues[device] = queue = CallQueue(partial(self._post, device))
        self._callers[device] = Worker(f"commanding {device}", queue.send, _CALL_AGAIN_SECONDS)

    def start(self) -> None:
        self._pollers = {_CONFIG: Worker("reading Home Assistant's units", self.poll_config, DEVICE_SECONDS)} | {
            entity: Worker(f"reading {entity}", partial(self.poll, entity), every_seconds)
            for entity, every_seconds in self.watched.items()
        }
        for worker in *self._pollers.values(), *self._callers.values():
            worker.start()

    def stop(self) -> None:
        """The calls that still wait are releases, so they go first."""
        self._is_stopping, deadline = True, time.monotonic() + LAST_CALLS_SECONDS
        for device, queue in self._queues.items():
            queue.close()
            self._callers[device].wake()
        for device, queue in self._queues.items():
            if self._pollers and not queue.wait_until_empty(deadline - time.monotonic()):
                log.error("Home Assistant has not answered the last calls for %s", device)
        workers = [*self._callers.values(), *self._pollers.values()]
        # Side by side, since each one waits for a request that may hang.
        with ThreadPoolExecutor(len(workers) or 1) as pool:
            pool.map(Worker.stop, workers)
        self._api.close()

    def call(self, device: str, call: Call) -> None:
        self._queues[device].put(call)
        self._callers[device].wake()

    def is_delivered(self, device: str) -> bool:
        return self._queues[device].is_delivered

    def batch(self, device: str) -> AbstractContextManager[object]:
        return self._queues[device].locked()

    def temperature_unit(self, entity: str) -> str:
        if not self._temperature_unit:
            raise NoReading(self._fault(_CONFIG))
        return self._temperature_unit

    def transit_seconds(self, entities: Sequence[str]) -> float:
        now = self._clock()
        waits = (max(self._took_seconds.get(each, 0), now - self._asked_at.get(each, now)) for each in entities)
        # A call for each entity, the reading that was under way, and the one that shows the change.
        return (len(entities) + 2) * max(waits, default=0)

    def reference_time(self) -> float | None:
        if (told := self._api.server_time) is None or time.monotonic() - told[1] > _REFERENCE_SECONDS:
            return None
        return told[0] + time.monotonic() - told[1]

    def poll_config(self) -> None:
        if not self._temperature_unit:
            self._read(_CONFIG, _CONFIG, self._take_config)

    def poll(self, entity: str) -> None:
        self._read(entity, f"states/{entity}", partial(self._take_state, entity))

    def _latest(self, entity: str) -> tuple[State, float]:
        if entity in self._faults or (heard := self._heard.get(entity)) is None:
            raise NoReading(self._fault(entity))
        if self._clock() - heard.at > _SILENT_SECONDS:
            raise NoReading(f"Home Assistant at {self._api.url} has stopped answering")
        return heard.state, self._clock() - heard.updated_at

    def _fault(self, subject: str) -> str:
        return self._faults.get(subject, f"no answer yet from Home Assistant at {self._api.url}")

    def _read(self, subject: str, path: str, take: Callable[[Any], None]) -> None:
        if not self._sign_in.admits(subject):
            if self._sign_in.is_refused:
                self._faults[subject] = REFUSED
            return
        self._asked_at[subject] = asked_at = self._clock()
        try:
            take(self._request(subject, partial(self._api.get, path)))
            self._took_seconds[subject] = self._clock() - asked_at
            self._faults.pop(subject, None)
        except NoReading as error:
            self._faults[subject] = str(error)
            if type(error) is Unreachable:
                # For the entities that have not had their turn to try the token.
                self._faults |= dict.fromkeys({_CONFIG, *self.watched} - set(self._heard), str(error))
        finally:
            del self._asked_at[subject]

    def _take_config(self, reply: Any) -> None:
        self._temperature_unit = temperature_unit(reply, self._api.url)

    def _take_state(self, entity: str, reply: Any) -> None:
        try:
            state = State.model_validate(reply)
        except ValidationError:
            raise NoReading(f"the state of {entity} cannot be read") from None
        now = self._clock()
        if before := self._heard.get(entity):
            updated_at = before.updated_at if before.state.stamp == state.stamp else now
        else:
            # Both times are Home Assistant's, so a wrong clock here does no harm.
            updated_at = now - max((self.reference_time() or state.stamp) - state.stamp, 0)
        self._heard[entity] = Heard(state, now, updated_at)

    def _post(self, device: str, call: Call) -> None:
        asker = f"calls to {device}"
        if not self._is_stopping and not self._sign_in.admits(asker, is_call=True):
            raise Unreachable(REFUSED)
        self._request(asker, partial(self._api.post, f"services/{call.domain}/{call.service}", call.data))
        if poller := self._pollers.get(call.entity):
            poller.wake()

    def _request(self, asker: str, send: Callable[[], Any]) -> Any:
        """Notes what the answer shows of the token."""
        try:
            reply = send()
        except TurnedAway:
            self._sign_in.note_refused(asker)
            raise
        except NoReading as error:
            if not isinstance(error, Unreachable | Unanswered):
                self._note_accepted(asker)
            raise
        self._note_accepted(asker)
        return reply

    def _note_accepted(self, asker: str) -> None:
        was_in_doubt = not self._sign_in.is_accepted
        self._sign_in.note_accepted(asker)
        if was_in_doubt:
            for worker in *self._callers.values(), *self._pollers.values():
                worker.wake()
