"""Keeps the statement that the aggregator last sent."""

from pydantic import ValidationError

from edge_agent.store import Store
from protocol.codec import Refusal, encode
from protocol.incentives.messages import Statement

_KEY = "statement"


def kept_statement(store: Store) -> Statement | None:
    try:
        return Statement.model_validate_json(store.recall(_KEY) or b"")
    except ValidationError:
        return None


def keep_statement(store: Store, statement: Statement) -> None:
    newest, held = statement.entries[-1], kept_statement(store)
    # Numbers begin anew with another aggregator, and a clock can be set back, so an old one is behind in both.
    if held is not None and newest.number < held.entries[-1].number and newest.booked <= held.entries[-1].booked:
        raise Refusal("late", f"the statement up to entry {newest.number} was replaced by a newer one")
    store.keep(_KEY, encode(statement))
