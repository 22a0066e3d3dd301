"""Keeps the statement that the aggregator last sent, each event's payment, and the entries that its ledger lost."""

from pydantic import TypeAdapter

from edge_agent.store import Store
from edge_agent.store.kept import Kept
from edge_agent.store.payments import write_payments
from protocol.messages.statement import MOST_STATEMENT_ENTRIES, Entry, Statement
from protocol.transport.codec import Refusal, encode

_STATEMENT, _DROPPED = Kept("statement", TypeAdapter(Statement)), Kept("dropped_entries", TypeAdapter(list[Entry]))
kept_statement = _STATEMENT.read


def dropped_entries(store: Store) -> list[Entry]:
    """Those that a statement had and a later one lacks. If the ledger was lost, they are the home's only proof."""
    return _DROPPED.read(store) or []


def keep_statement(store: Store, statement: Statement) -> None:
    if (held := kept_statement(store)) is not None:
        newest, last = statement.entries[-1], held.entries[-1]
        # Numbers fall with a restore or another aggregator, and a clock can be set back. An old one is behind in both.
        if newest.number < last.number and (statement.sent or newest.booked) <= (held.sent or last.booked):
            raise Refusal("late", f"the statement up to entry {newest.number} was replaced by a newer one")
        _keep_dropped(store, held, statement)
    with store.database.atomic():
        store.keep(_STATEMENT.key, encode(statement))
        write_payments(store, statement.entries)


def _keep_dropped(store: Store, held: Statement, statement: Statement) -> None:
    first = statement.entries[0].number if len(statement.entries) == MOST_STATEMENT_ENTRIES else 0
    before, stated = dropped_entries(store), set(map(_booking, statement.entries))
    known = {_booking(entry): entry for entry in (*before, *(each for each in held.entries if each.number >= first))}
    # Not `save`: if this fails, the statement that still has these entries must stay.
    if (dropped := [entry for booking, entry in known.items() if booking not in stated]) != before:
        store.keep(_DROPPED.key, _DROPPED.format.dump_json(dropped[-MOST_STATEMENT_ENTRIES:]))


def _booking(entry: Entry) -> tuple[object, ...]:
    """What stays the same when an entry is booked again under another number."""
    return entry.programme, entry.event, entry.kind, entry.payment, entry.amount
