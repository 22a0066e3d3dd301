"""A value that outlasts a restart. Neither damage to it nor a full disk stops the home."""

import logging
import sqlite3
from dataclasses import dataclass
from functools import lru_cache
from typing import Generic, TypeVar

from pydantic import TypeAdapter, ValidationError

from edge_agent.store import Store

log = logging.getLogger(__name__)

Value = TypeVar("Value")


@dataclass(frozen=True)
class Kept(Generic[Value]):
    key: str
    format: TypeAdapter[Value]

    def read(self, store: Store) -> Value | None:
        try:
            return self.format.validate_json(kept) if (kept := store.recall(self.key)) else None
        except ValidationError as error:
            _warn_once(self.key, str(error))
            return None

    def save(self, store: Store, value: Value) -> None:
        try:
            store.keep(self.key, self.format.dump_json(value))
        except sqlite3.Error as error:
            log.error("cannot save the %s, which a restart will forget: %s", self.key, error)


@lru_cache
def _warn_once(key: str, fault: str) -> None:
    """Some values are read in every cycle."""
    log.warning("the stored %s cannot be read, and is ignored: %.300s", key, fault)
