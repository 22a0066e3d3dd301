"""A thread that repeats one step, so that a slow device holds up nothing else."""

import logging
import threading
from collections.abc import Callable

log = logging.getLogger(__name__)

_JOIN_SECONDS = 2


class Worker:
    def __init__(self, name: str, step: Callable[[], None], every_seconds: float) -> None:
        self._step, self._every_seconds = step, every_seconds
        self._woken, self._is_stopped, self._has_failed = threading.Event(), False, False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._is_stopped = True
        self.wake()
        if self._thread.is_alive():
            self._thread.join(_JOIN_SECONDS)

    def _run(self) -> None:
        while not self._is_stopped:
            self._woken.clear()
            try:
                self._step()
                self._has_failed = False
            except Exception:
                if not self._has_failed and not self._is_stopped:
                    log.exception("%s failed; it goes on trying", self._thread.name)
                self._has_failed = True
            if not self._is_stopped:
                self._woken.wait(self._every_seconds)
