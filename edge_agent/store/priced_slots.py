"""The store's table of each quarter-hour's prices, and of whether the gateway steered in it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from edge_agent.store import Store
from edge_agent.store.retention import ALL_SLOTS
from hearth_runtime.slots import Floats


class PricedSlots(NamedTuple):
    """A slot that had no price has NaN for both, and 0 for the rest."""

    import_price: Floats
    export_price: Floats
    is_steered: Floats
    has_surcharge: Floats
    """Store 2 kept only a price with any allowance's surcharge in it."""
    added_kw: Floats
    """What the home drew beyond what it would have drawn alone."""


def priced_slots(store: Store, first_slot: int, count: int) -> PricedSlots:
    columns = np.tile([np.nan, np.nan, 0, 0, 0], (count, 1))
    query = "SELECT * FROM priced_slots WHERE slot >= ? AND slot < ?"
    if len(rows := np.array(store.database.execute(query, [first_slot, first_slot + count]).fetchall(), float)):
        columns[rows[:, 0].astype(np.intp) - first_slot] = rows[:, 1:]
    return PricedSlots(*columns.T)


def last_priced_before(store: Store, slot: int) -> int | None:
    last: int | None = store.database.execute("SELECT max(slot) FROM priced_slots WHERE slot < ?", [slot]).fetchone()[0]
    return last


def note_prices(store: Store, slot: int, import_price: float, export_price: float, is_steered: bool) -> None:
    """A slot that was steered for a part of it stays steered."""
    store.database.execute(
        """INSERT INTO priced_slots (slot, import_price, export_price, is_steered) VALUES (?1, ?2, ?3, ?4)
           ON CONFLICT (slot) DO UPDATE
           SET import_price = ?2, export_price = ?3, is_steered = max(is_steered, ?4), has_surcharge = 0""",
        [slot, import_price, export_price, is_steered],
    )


def write_added(store: Store, added_kw: Mapping[int, float]) -> None:
    """Call it within a transaction."""
    store.database.conn.executemany(
        "UPDATE priced_slots SET added_kw = round(?2, 5) WHERE slot = ?1 AND added_kw != round(?2, 5)", added_kw.items()
    )


def delete_oldest_slots(store: Store) -> None:
    """Age is counted in rows, so a wrong clock deletes no more than a right one."""
    store.database.execute(
        "DELETE FROM priced_slots WHERE slot <= (SELECT slot FROM priced_slots ORDER BY slot DESC LIMIT 1 OFFSET ?)",
        [ALL_SLOTS],
    )
