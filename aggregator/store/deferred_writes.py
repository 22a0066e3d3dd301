"""Lets an order that frees homes or takes access away work while the store cannot be written.

Such an order takes effect in memory, and its writes wait here. An empty file, which a full disk usually still takes,
carries the order over a restart in its name.
"""

import logging
import sqlite3
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal, NamedTuple, get_args
from urllib.parse import quote, unquote

from aggregator.store.audit import ACTOR, acting_as
from aggregator.store.sql import Sql
from hearth_runtime.slots import from_epoch

log = logging.getLogger(__name__)

ORDERS_FOLDER = "unsaved-orders"
Verb = Literal["cancel", "end", "release", "revoke", "withdraw", "remove-person", "remove-token", "sign-out"]
"""`cancel` leaves a shed its recovery, and `end` does not."""
_PROBE_EVERY, _RETRY_EVERY = timedelta(minutes=1), timedelta(seconds=5)


class Order(NamedTuple):
    time: datetime
    verb: Verb
    subject: str
    actor: str

    @classmethod
    def given(cls, now: datetime, verb: Verb, subject: object = "") -> "Order":
        return cls(now.replace(microsecond=0), verb, str(subject), ACTOR.get())

    @property
    def file_name(self) -> str:
        return f"{int(self.time.timestamp())},{self.verb},{quote(self.subject, '')},{quote(self.actor, '')[:80]}"


def orders_in(folder: Path) -> dict[Path, Order]:
    """The oldest first."""
    found = {}
    for path in folder.glob("*,*,*,*"):
        with suppress(ValueError, OverflowError):
            epoch, verb, subject, actor = map(unquote, path.name.split(","))
            known = next((each for each in get_args(Verb) if each == verb), None)
            if known is not None:
                found[path] = Order(from_epoch(int(epoch)), known, subject, actor)
    return dict(sorted(found.items(), key=lambda item: item[1]))


class DeferredWrites:
    def __init__(self, sql: Sql) -> None:
        self._sql = sql
        self.folder: Path | None = None
        """For the orders' files."""
        self.fault = ""
        """Why the store cannot be written, from a write that fails until a probe succeeds."""
        self._waiting: deque[tuple[str, Callable[[], object]]] = deque()
        self._orders: dict[tuple[Verb, str], Order] = {}
        self._files: list[Path] = []
        self._lacks_a_file = False
        self._depth = 0
        self._probed_at: datetime | None = None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._depth += 1
        try:
            with self._sql.transaction():
                yield
        except sqlite3.OperationalError as error:
            self.fault = str(error)
            raise
        finally:
            self._depth -= 1

    def flushed_transaction(self) -> AbstractContextManager[None]:
        self.flush()
        return self.transaction()

    def write(self, write: Callable[[], object], order: Order | None = None) -> None:
        """Now, or after the writes that wait. `write` may be tried many times, unless it is part of a transaction."""
        if self._depth and not self._waiting:
            write()
            return
        self._waiting.append((ACTOR.get(), write))
        try:
            self.flush()
        except sqlite3.Error as error:
            if order is not None:
                log.error("%s %s is in force, but cannot be stored yet: %s", order.verb, order.subject[:64], error)
                self._keep(order)

    def unsaved(self, verb: Verb, subject: object = "") -> Order | None:
        """Such an order, if one is in force that the store does not show."""
        return self._orders.get((verb, str(subject)))

    def flush(self) -> None:
        """Raises unless all is stored. Whatever could undo an order calls this first."""
        if self._depth and self._waiting:
            # They would be lost if the caller's transaction were rolled back.
            raise sqlite3.OperationalError(self.fault)
        try:
            while self._waiting:
                actor, write = self._waiting[0]
                with acting_as(actor), self.transaction():
                    write()
                self._waiting.popleft()
            while self._files:
                self._files[-1].unlink(missing_ok=True)
                self._files.pop()
        except OSError as error:
            self.fault = f"{error.filename or 'a file'}: {error.strerror}"
            raise sqlite3.OperationalError(self.fault) from error
        self._orders, self._lacks_a_file = {}, False

    def probe(self) -> None:
        """Raises unless the store can be written. An idle fleet would not find that out."""
        with self.flushed_transaction():
            self._sql.execute("INSERT INTO recoveries (id) VALUES ('probe')")
            self._sql.execute("DELETE FROM recoveries WHERE id = 'probe'")
        self.fault = ""

    def step(self, now: datetime) -> None:
        pause = _RETRY_EVERY if self.fault else _PROBE_EVERY
        if self._probed_at is None or not timedelta() <= now - self._probed_at < pause:
            self._probed_at = now
            with suppress(sqlite3.OperationalError):
                self.probe()

    def warnings(self) -> list[str]:
        if not self.fault:
            return []
        found = [
            f"store: it cannot be written ({self.fault}). No request is taken and no schedule is sent, so limits "
            "lapse within an hour. Release, cancel and revoke still work"
        ]
        if self._orders:
            risk = ". A restart before then would undo them" if self._lacks_a_file else ""
            found.append(
                f"store: orders that are in force, and will be stored when it can be: {len(self._orders)}{risk}"
            )
        return found

    def _keep(self, order: Order) -> None:
        self._orders[order.verb, order.subject] = order
        # Carried out on its own, a cancellation that is part of a release would decline a utility's event.
        if order.verb in ("cancel", "end") and self.unsaved("release"):
            return
        if self.folder is not None:
            with suppress(OSError):
                (path := self.folder / order.file_name).touch(mode=0o600)
                self._files.append(path)
                return
        self._lacks_a_file = True
