"""The one thread that reads and changes the fleet, the programmes and the store. Other threads queue commands."""

import threading
from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

from aggregator.compute.workers import Result, WorkerPool

Arguments = ParamSpec("Arguments")


class Loop(WorkerPool):
    """A command is brief, and returns only values that the loop will not change later."""

    def __init__(self) -> None:
        super().__init__(1, "loop")

    def call(self, command: Callable[Arguments, Result], /, *args: Arguments.args, **named: Arguments.kwargs) -> Result:
        """Waits for the command's result. Within another command, it runs at once."""
        if threading.current_thread() in self._threads:
            return command(*args, **named)
        return self.submit(command, *args, **named).result()

    def command(self, function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        """Decorates a function, such as a route, so that it runs on the loop."""

        @wraps(function)
        def on_the_loop(*args: Arguments.args, **named: Arguments.kwargs) -> Result:
            return self.call(function, *args, **named)

        return on_the_loop

    def serve_waiting(self) -> None:
        """A long command calls this between its parts, so that pages get their turn."""
        for _ in range(self._jobs.qsize()):
            if (job := self._jobs.get()) is None:
                return self._jobs.put(None)
            job()
        return None


class _HasLoop(Protocol):
    @property
    def loop(self) -> Loop: ...


Owner = TypeVar("Owner", bound=_HasLoop)


def on_loop(
    method: Callable[Concatenate[Owner, Arguments], Result],
) -> Callable[Concatenate[Owner, Arguments], Result]:
    """Decorates a method, or a function whose first argument has the loop, so that any thread may call it."""
    first_name = next(iter(signature(method).parameters))

    @wraps(method)
    def on_the_loop(*args: Any, **named: Any) -> Result:
        # FastAPI gives a route every argument by name.
        owner: Owner = args[0] if args else named[first_name]
        return owner.loop.call(method, *args, **named)

    return on_the_loop
