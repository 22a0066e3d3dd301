"""The lock that the service's loop shares with its pages and its API."""

import threading


class FairLock:
    """With a plain lock, a loop that lets go and asks again at once keeps it, however long another has waited."""

    def __init__(self) -> None:
        self._next_in_line, self._held = threading.Lock(), threading.Lock()

    def __enter__(self) -> None:
        with self._next_in_line:
            self._held.acquire()

    def __exit__(self, *_: object) -> None:
        self._held.release()
