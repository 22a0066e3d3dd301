"""One training run in a process of its own, so that neither its time nor its memory is the service's."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from datetime import datetime
from multiprocessing.connection import Connection
from typing import Any, Generic, TypeVar

from protocol.bundles import Bundle
from protocol.slots import Floats

Result = TypeVar("Result")


class TrainingFailed(RuntimeError):
    pass


class TrainingJob(Generic[Result]):
    def __init__(self, train: Callable[..., Result], *arguments: Any) -> None:
        """The module of `train` must not import torch until it is called."""
        context = multiprocessing.get_context("spawn")
        self._answer, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_train, args=(sender, train, arguments), daemon=True)
        self._process.start()
        sender.close()

    def is_done(self, wait_seconds: float | None = 0) -> bool:
        """None waits until it is."""
        return self._answer.poll(wait_seconds)

    def result(self) -> Result:
        try:
            answer: Result | str = self._answer.recv()
        except EOFError:
            answer = "the process ended without an answer. Did it run out of memory?"
        finally:
            self.cancel()
        if isinstance(answer, str):
            raise TrainingFailed(answer)
        return answer

    def cancel(self) -> None:
        self._process.kill()
        self._process.join()
        self._answer.close()


def retrain_load_forecast(
    loads_kw: Sequence[Floats], rival: Bundle | None, now: datetime, seed: int
) -> tuple[Bundle, bool]:
    from aggregator.training.load_lstm import train_load_forecast

    return train_load_forecast(loads_kw, rival, now, seed)


def _train(answer: Connection, train: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    # Ctrl-C reaches the whole process group, and the parent decides when this one ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(5)
    try:
        answer.send(train(*arguments))
    except Exception as error:
        answer.send(f"{type(error).__name__}: {error}")
