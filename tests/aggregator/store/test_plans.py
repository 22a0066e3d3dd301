"""What runs for each home, reply or signal must not read a table that grows with the fleet from end to end."""

import re
from contextlib import closing
from datetime import timedelta

from aggregator.fleet.homes import Fleet
from aggregator.programs.dispatch.repayment import followed
from aggregator.programs.incentives.live.tables import IncentiveTables
from aggregator.programs.load_control.live.records import past_effort_hours, shed_by
from aggregator.programs.pricing.live.tables import PriceLedger
from aggregator.settlement.retention import Retention, Sweeper
from aggregator.settlement.rules import Rules
from aggregator.settlement.swing import week_range_kw
from aggregator.span import Span
from aggregator.store import Store
from aggregator.store.readings import Batch
from hearth_runtime.sqlite.database import IN_MEMORY
from tests.support.messages import NOW
from tests.support.stocked import stock

EPOCH = int(NOW.timestamp())
SMALL = {"given", "holds", "requests", "models", "device_bundles", "CONSTANT", "parts", "periods"}


WHOLE = {"homes", "group_members", "track_records", "invitations"}
"""The first three have a row for each home, and are read once at the start."""


def use(store, home):
    store.readings.add_batches([Batch(home, [(EPOCH - 120, EPOCH - 60, 1.0, None)], "{}")], NOW)
    (
        store.signal_expiry(home, "s"),
        followed(store.sql, home, Span(EPOCH, EPOCH + 900)),
        past_effort_hours(store.sql, [], 2, NOW),
    )
    week_range_kw(store.sql, home, EPOCH)
    (
        store.readings.slot_loads_kw(home, EPOCH // 900, 4),
        PriceLedger(store.sql).meter([home], 0, EPOCH),
        PriceLedger(store.sql).read([home], 0, 9),
    )
    (
        IncentiveTables(store.sql).history([home], EPOCH, 9),
        shed_by(store.sql, 2, home),
        store.audit.signals(home, 0, EPOCH + 1, 9),
    )
    store.note_model_in_use(home, "battery", "b", NOW), store.members.invite("hash", home, EPOCH)
    books = store.books
    books.last_entry(books.stale(2 * EPOCH, 1)[0]), books.events_of(home, 0), books.unsettled(home)
    books.grid_kw(home, 1, Span(EPOCH, EPOCH + 900)), books.newest(home, 9), books.balance(home)


def test_only_the_list_of_homes_and_of_invitations_is_ever_read_whole():
    with closing(store := Store(IN_MEMORY)):
        for time in NOW - timedelta(500), NOW - timedelta(100), NOW:
            stock(store, ["a"], time)
        store.sql._connection.set_trace_callback((statements := set()).add)
        sweeper = Sweeper(Retention(), Fleet(store, NOW), store, Rules())
        for _ in range(3):
            sweeper.step(NOW)
        with store.transaction():
            store.readings.seen_since(EPOCH)
            use(store, "a")
        store.sql._connection.set_trace_callback(None)
        plans = [row[3] for each in statements for row in store.sql.execute(f"EXPLAIN QUERY PLAN {each}")]
    assert sum(plan.startswith("SEARCH readings") for plan in plans) > 9
    assert {name for plan in plans for name in re.findall(r"^SCAN (\w+)", plan)} - SMALL == WHOLE
