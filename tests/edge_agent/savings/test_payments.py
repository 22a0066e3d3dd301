from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

from edge_agent.programs.statement import keep_statement
from edge_agent.savings.days import day_number
from edge_agent.savings.totals import StoredDays, added_up
from edge_agent.store import Store, migrations
from hearth_runtime.sqlite.database import IN_MEMORY, open_database, up_to
from protocol.messages.statement import MOST_STATEMENT_ENTRIES, Entry, Statement
from protocol.transport.codec import encode
from tests.support.billed_home import BERLIN

START = datetime(2025, 1, 1, 17, tzinfo=UTC)
YEAR = range(day_number(date(2025, 1, 1)), day_number(date(2026, 1, 1)))


def entry(number, day, payment, amount=None, event=None):
    start = START + timedelta(day)
    return Entry(
        number=number, booked=START + timedelta(number), programme="incentives", event=event or str(day), start=start,
        end=start + timedelta(hours=1), kind="corrected" if amount else "settled", payment=payment,
        amount=amount or payment, baseline_kwh=None, metered_kwh=None, delivered_kwh=None,
    )  # fmt: skip


def statement(*ledger, sent=None):
    return Statement(entries=ledger[-MOST_STATEMENT_ENTRIES:], balance=sum(each.amount for each in ledger), sent=sent)


def earned(store):
    return added_up(StoredDays.read(store, YEAR, BERLIN).totals().values()).earned


def test_a_year_adds_up_to_the_balance_with_corrections_once_though_no_statement_has_it_all():
    ledger = [entry(day + 1, day, "0.50") for day in range(365)]
    ledger += entry(366, 3, "0.20", "-0.30"), entry(367, 360, "1.50", "1.00")
    store = Store(IN_MEMORY)
    for end in 200, 365, 367:
        keep_statement(store, last := statement(*ledger[:end]))
    assert Decimal(earned(store)) / 100 == last.balance == Decimal("183.20")
    changes = store.database.conn.total_changes
    keep_statement(store, last)
    assert store.database.conn.total_changes == changes


def test_another_fleets_event_of_the_same_name_is_added_and_a_moved_one_is_not():
    store = Store(IN_MEMORY)
    keep_statement(store, statement(entry(1, 0, "1", event="1")))
    keep_statement(store, statement(other := entry(1, 9, "2", event="1"), sent=START + timedelta(10)))
    assert earned(store) == 300
    keep_statement(store, statement(other, entry(2, 8, "2.5", "0.5", event="1"), sent=START + timedelta(11)))
    assert earned(store) == 350


def test_the_oldest_events_make_way(monkeypatch):
    monkeypatch.setattr("edge_agent.store.payments.KEPT_EVENTS", 2)
    keep_statement(store := Store(IN_MEMORY), statement(*(entry(day, day, day) for day in (1, 2, 3))))
    assert earned(store) == 500


def test_what_store_2_held_of_the_ledger_is_counted(tmp_path):
    kept = {
        "statement": encode(statement(entry(1, 0, "0.77"), entry(2, 0, "1.25", "0.48"))),
        "dropped_entries": f"[{entry(3, 1, '2').model_dump_json()}]".encode(),
    }
    with closing(open_database(tmp_path / "db", up_to(migrations.MIGRATIONS, 2))) as database, database.atomic():
        database.conn.executemany("INSERT INTO kept VALUES (?, ?)", kept.items())
    with closing(Store(tmp_path / "db")) as store:
        assert earned(store) == 325
