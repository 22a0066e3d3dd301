"""Where long calculations run."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

Result = TypeVar("Result")


class AtOnce(Executor):
    """In the caller's thread. On a virtual clock, no time may pass meanwhile."""

    def submit(self, job: Callable[..., Result], /, *arguments: Any, **named: Any) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(job(*arguments, **named))
        return future


class InBackground(Executor):
    """Each in a thread of its own, which does not hold up the service's exit."""

    def submit(self, job: Callable[..., Result], /, *arguments: Any, **named: Any) -> Future[Result]:
        future: Future[Result] = Future()

        def run() -> None:
            try:
                future.set_result(job(*arguments, **named))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=run, name="calculation", daemon=True).start()
        return future
