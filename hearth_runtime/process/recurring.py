"""Jobs that recur in real time, on the process's one APScheduler, however the wall clock jumps."""

import logging
import threading
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any

from apscheduler.executors.debug import DebugExecutor
from apscheduler.jobstores.memory import MemoryJobStore
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

log = logging.getLogger(__name__)

_LONGEST_SLEEP = timedelta(seconds=5)


class RecurringJob:
    """A turn that comes while the last is still under way is skipped."""

    def __init__(self, name: str, seconds: float, work: Callable[[], object]) -> None:
        self._name, self._trigger, self._work = name, _Every(seconds), work
        self._job: Any = None
        self._turn: threading.Thread | None = None

    def start(self, at_once: bool = False) -> None:
        if at_once:
            self._begin_turn()
        self._job = _scheduler().add_job(self._begin_turn, self._trigger, name=self._name)

    def stop(self, wait_seconds: float | None = 0) -> None:
        """With None, a turn that is under way is waited for however long it takes."""
        if self._job is not None:
            self._job.remove()
            self._job = None
        if self._turn is not None:
            self._turn.join(wait_seconds)

    def _begin_turn(self) -> None:
        # Not in APScheduler's pool, whose threads Python waits for at exit.
        if self._turn is None or not self._turn.is_alive():
            self._turn = threading.Thread(target=self._take_turn, name=self._name, daemon=True)
            self._turn.start()

    def _take_turn(self) -> None:
        try:
            self._work()
        except Exception:
            log.exception("%s has failed, and is tried again", self._name)


class _Every(BaseTrigger):  # type: ignore[misc]
    """Counts from now. APScheduler's own trigger would list every turn that a jump forward has passed over."""

    def __init__(self, seconds: float) -> None:
        self.interval = timedelta(seconds=seconds)

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return now + self.interval


class _JobStore(MemoryJobStore):  # type: ignore[misc]
    """After the clock is set back, a job is due at once, and not when the clock has caught up."""

    def get_due_jobs(self, now: datetime) -> Any:
        for job in self.get_all_jobs():
            if job.next_run_time > now + 2 * job.trigger.interval:
                job.modify(next_run_time=now)
        return super().get_due_jobs(now)

    def get_next_run_time(self) -> Any:
        due = super().get_next_run_time()
        return due and min(due, datetime.now(UTC) + _LONGEST_SLEEP)


@cache
def _scheduler() -> Any:
    parts = {"jobstores": {"default": _JobStore()}, "executors": {"default": DebugExecutor()}}
    scheduler = BackgroundScheduler(**parts, job_defaults={"misfire_grace_time": None}, timezone=UTC)
    scheduler.start()
    return scheduler
