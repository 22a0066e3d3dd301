"""The store's tables, for SQLite and PostgreSQL alike, and what upkeep must know of each."""

from collections.abc import Callable
from functools import partial

from aggregator.store.sql import Schema

ERASED = "erased."
"""Begins the name under which an erased home's amounts stay in the ledger. No home's name has a dot."""

_READING = 'home TEXT NOT NULL, start INTEGER NOT NULL, "end" INTEGER, grid_kw REAL, load_kw REAL'
_FIRST_RELEASE = f"""
    TABLE homes (name TEXT PRIMARY KEY, last_seen INTEGER, health TEXT, rolled_up_until INTEGER NOT NULL DEFAULT 0);
    TABLE readings ({_READING}, PRIMARY KEY (home, start)) WITHOUT ROWID;
    TABLE doubtful_readings ({_READING}, PRIMARY KEY (home, start));
    TABLE fleet_slots (slot INTEGER PRIMARY KEY, kw_seconds REAL NOT NULL DEFAULT 0, seconds INTEGER NOT NULL DEFAULT 0,
        homes INTEGER, baseline_kw REAL, min_kw REAL, max_kw REAL);
    TABLE outdoors (slot INTEGER PRIMARY KEY, outdoor_c REAL);

    TABLE invitations (hash TEXT PRIMARY KEY, home TEXT, expires INTEGER, serial TEXT);
    INDEX invitations_of_home ON invitations (home);
    TABLE certificates (serial TEXT PRIMARY KEY, home TEXT, key_id TEXT, expires INTEGER, pem TEXT);
    INDEX certificates_of_home ON certificates (home);
    TABLE standings (home TEXT PRIMARY KEY, max_kw REAL, revoked INTEGER);
    TABLE people (name TEXT PRIMARY KEY, role TEXT, password TEXT);
    TABLE passes (hash TEXT PRIMARY KEY, kind TEXT, name TEXT, role TEXT, made INTEGER, expires INTEGER);

    TABLE requests (id INTEGER PRIMARY KEY, programme TEXT, made INTEGER, cancelled INTEGER, body TEXT);
    TABLE request_keys (key TEXT PRIMARY KEY, digest TEXT, request INTEGER);
    TABLE holds (since INTEGER, actor TEXT);
    TABLE signals (id TEXT PRIMARY KEY, home TEXT, programme TEXT, sequence INTEGER, sent INTEGER, expires INTEGER,
        body TEXT, type TEXT, requests TEXT NOT NULL DEFAULT '');
    INDEX idx_signals_expires ON signals (expires);
    INDEX signals_of_home ON signals (home, sent);
    TABLE replies (signal_id TEXT, revision INTEGER, received INTEGER, status TEXT, cost REAL, body TEXT,
        PRIMARY KEY (signal_id, revision));

    TABLE claims (programme TEXT, event TEXT, home TEXT, start INTEGER, "end" INTEGER, due INTEGER, terms TEXT,
        is_event INTEGER, is_stale INTEGER, delivered_kwh REAL, PRIMARY KEY (programme, event, home));
    INDEX claims_of_home ON claims (home, "end");
    INDEX stale_claims ON claims (due, programme, event, home) WHERE is_stale = 1;
    TABLE ledger (number INTEGER PRIMARY KEY, home TEXT, booked INTEGER, programme TEXT, event TEXT, start INTEGER,
        "end" INTEGER, kind TEXT, baseline_kwh REAL, metered_kwh REAL, delivered_kwh REAL, payment TEXT, amount TEXT,
        note TEXT);
    INDEX ledger_of_home ON ledger (home, programme, event);
    INDEX ledger_of_event ON ledger (programme, event);

    TABLE audit (number INTEGER PRIMARY KEY, time INTEGER, actor TEXT, action TEXT, home TEXT, request INTEGER,
        detail TEXT);
    INDEX audit_of_request ON audit (request) WHERE request IS NOT NULL;
    INDEX audit_by_time ON audit (time);
    INDEX audit_of_home ON audit (home);
    TABLE recoveries (id TEXT PRIMARY KEY, time INTEGER, since INTEGER, words TEXT);

    TABLE models (task TEXT, trained_at INTEGER, body TEXT, PRIMARY KEY (task, trained_at));
    TABLE device_bundles (id TEXT PRIMARY KEY, received INTEGER, body TEXT);
    TABLE models_in_use (home TEXT, device TEXT, bundle TEXT, since INTEGER, turn INTEGER NOT NULL DEFAULT 0,
        PRIMARY KEY (home, device));
    INDEX users_of_bundle ON models_in_use (bundle);

    TABLE events (request INTEGER PRIMARY KEY, "end" INTEGER, body TEXT);
    TABLE shares (request INTEGER, updated INTEGER, home TEXT, unit TEXT, baseline_kw TEXT, effort_hours REAL,
        shed_kwh REAL, cost REAL, PRIMARY KEY (request, home, unit));
    INDEX shares_by_time ON shares (updated);

    TABLE priced_hours (home TEXT, hour INTEGER, price REAL, wholesale REAL, outdoor_c REAL, load_kw REAL,
        PRIMARY KEY (home, hour)) WITHOUT ROWID;
    TABLE response_models (trained_at INTEGER PRIMARY KEY, network TEXT, homes BLOB);

    TABLE incentive_events (request INTEGER PRIMARY KEY, "end" INTEGER, body TEXT);
    TABLE parties (request INTEGER, home TEXT, signal TEXT, pledge TEXT, earlier TEXT, able_kw REAL, pledged_kw REAL,
        start INTEGER, hours REAL, outdoor_c REAL, baseline_kw REAL, rate REAL, slope REAL,
        PRIMARY KEY (request, home));
    INDEX parties_of_home ON parties (home, start);
    TABLE incentive_model (network TEXT, homes BLOB);

    TABLE openadr_events (id TEXT PRIMARY KEY, seen BIGINT NOT NULL, issued DOUBLE PRECISION NOT NULL, gone BIGINT,
        body TEXT NOT NULL);
    TABLE openadr_requests (request BIGINT PRIMARY KEY, event TEXT NOT NULL, version TEXT NOT NULL,
        payload TEXT NOT NULL, ends BIGINT NOT NULL);
    TABLE openadr_reports (name TEXT PRIMARY KEY, event TEXT NOT NULL, payload TEXT NOT NULL, starts BIGINT NOT NULL,
        ends BIGINT NOT NULL, state TEXT NOT NULL, tries INTEGER NOT NULL, next_try BIGINT NOT NULL, error TEXT,
        body TEXT NOT NULL);
    INDEX openadr_reports_of_event ON openadr_reports (event, ends);
    INDEX openadr_reports_by_state ON openadr_reports (state, next_try)"""
"""Money is text, so that it stays decimal. Readings have no row id, so that a home's lie side by side on the disk."""

STATEMENTS = {
    11: [f"CREATE {' '.join(each.split())}" for each in _FIRST_RELEASE.split(";")],
    12: [
        "ALTER TABLE ledger ADD COLUMN id TEXT",
        "ALTER TABLE ledger ADD COLUMN rebooked INTEGER",
        "ALTER TABLE recoveries ADD COLUMN lost TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE recoveries ADD COLUMN whole_until INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE recoveries ADD COLUMN request_floor INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE recoveries ADD COLUMN entry_floor INTEGER NOT NULL DEFAULT 0",
        "CREATE TABLE erasures (hash TEXT, salt TEXT, time INTEGER, PRIMARY KEY (salt, hash, time))",
    ],
    13: [
        "CREATE TABLE group_members (home TEXT PRIMARY KEY, name TEXT, since INTEGER)",
        "CREATE TABLE previews (request INTEGER PRIMARY KEY, programme TEXT, judged INTEGER, kind TEXT, "
        "delivery_held INTEGER, cost_held INTEGER, body TEXT)",
        """CREATE TABLE group_slots (name TEXT, slot INTEGER, power_kw REAL, others_kw REAL, coverage REAL,
            baseline_kw REAL, min_kw REAL, max_kw REAL, PRIMARY KEY (name, slot))""",
        "CREATE INDEX group_slots_by_time ON group_slots (slot)",
        """CREATE TABLE track_records (home TEXT PRIMARY KEY, updated INTEGER, asked_kwh REAL, followed_kwh REAL,
            error_kw REAL, curtailed_kwh REAL, curtailable_kwh REAL)""",
        """CREATE TABLE alarms (name TEXT, start INTEGER, "end" INTEGER, is_open INTEGER, bound_kw REAL,
            metered_kw REAL, missed_kwh REAL, cause TEXT, told TEXT, PRIMARY KEY (name, start))""",
        'CREATE INDEX alarms_by_end ON alarms ("end")',
        "CREATE TABLE alarm_homes (name TEXT, start INTEGER, home TEXT, kwh REAL, PRIMARY KEY (name, start, home))",
        "CREATE TABLE day_ahead_forecasts (name TEXT, slot INTEGER, made INTEGER, body TEXT, PRIMARY KEY (name, slot))",
        "CREATE INDEX day_ahead_forecasts_by_time ON day_ahead_forecasts (made)",
    ],
    14: [
        "ALTER TABLE ledger ADD COLUMN rules TEXT",
        "CREATE INDEX ledger_by_start ON ledger (start)",
        "ALTER TABLE claims ADD COLUMN moved_kwh REAL",
        "ALTER TABLE claims ADD COLUMN unnetted TEXT",
        "ALTER TABLE replies ADD COLUMN booked_to TEXT",
        "ALTER TABLE parties ADD COLUMN counted_share REAL",
        "CREATE TABLE rule_sets (name TEXT PRIMARY KEY, body TEXT)",
        """CREATE TABLE control_homes (request INTEGER, home TEXT, start INTEGER, baseline_kw REAL,
            PRIMARY KEY (request, home))""",
        "CREATE INDEX control_homes_by_home ON control_homes (home, start)",
        """CREATE TABLE periods (name TEXT PRIMARY KEY, start INTEGER, closed INTEGER, currency TEXT, earliest INTEGER,
            open_from INTEGER)""",
        """CREATE TABLE statements (number TEXT PRIMARY KEY, period TEXT, home TEXT, body TEXT, paid INTEGER,
            reference TEXT)""",
        "CREATE INDEX statements_of_home ON statements (home, period)",
        "CREATE INDEX statements_of_period ON statements (period)",
        """CREATE TABLE statement_lines (id TEXT PRIMARY KEY, statement TEXT, entry INTEGER, booked INTEGER,
            programme TEXT, event TEXT, start INTEGER, amount TEXT)""",
        "CREATE INDEX lines_of_statement ON statement_lines (statement)",
    ],
}
"""By the version that they lead to. A change is a new entry, in the SQL that both databases share."""
FIRST_VERSION, VERSION = min(STATEMENTS), max(STATEMENTS)

# An entry of the ledger can lose its name and its energy, and never its money. Triggers are each database's own.
_SQLITE_TRIGGERS = (
    f"""CREATE TRIGGER ledger_stays BEFORE UPDATE ON ledger
        WHEN NOT (new.home LIKE '{ERASED}%' AND new.number = old.number AND new.amount = old.amount
            AND new.payment = old.payment AND new.booked = old.booked)
        BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END""",
    "CREATE TRIGGER ledger_keeps BEFORE DELETE ON ledger BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END",
)


def _migrate_sqlite(version: int, database: Schema) -> None:
    for statement in *STATEMENTS[version], *(_SQLITE_TRIGGERS if version == FIRST_VERSION else ()):
        database.execute(statement)


MIGRATIONS: dict[int, Callable[[Schema], None]] = {version: partial(_migrate_sqlite, version) for version in STATEMENTS}

ROWS_OF_A_HOME = {
    "replies": "signal_id IN (SELECT id FROM signals WHERE home = ?)",
    "device_bundles": "id IN (SELECT bundle FROM models_in_use WHERE home = ?)",
    "statement_lines": "statement IN (SELECT number FROM statements WHERE home = ?)",
    "homes": "name = ?",
} | dict.fromkeys(
    (
        "readings", "doubtful_readings", "signals", "shares", "models_in_use", "priced_hours", "claims", "ledger",
        "parties", "invitations", "certificates", "standings", "audit", "group_members", "track_records",
        "alarm_homes", "control_homes", "statements",
    ),
    "home = ?",
)  # fmt: skip
"""For an export and an erasure. A table that is found through another comes before it."""
MODELS_OF_HOMES = "response_models", "incentive_model"
"""The column `homes` packs what a model has learned of each home."""
RECORDS = {"load_control": ("events", '"is_cancelled": true'), "incentives": ("incentive_events", '"cancelled": {}')}
"""The programmes that keep a record beside each request: its table, and the JSON field that ends it at a time."""

# What a restore takes from the store that it replaces.
LATER_ONLY = "passes", "invitations", "people", "holds", "openadr_events", "openadr_requests"
"""Deleting a row of these is an act. One that only the backup has is left out."""
LATER_FIRST = (
    "requests", "events", "incentive_events", "parties", "shares", "claims", "priced_hours", "outdoors", "standings",
    "openadr_reports", "fleet_slots", "group_members", "group_slots", "track_records", "alarms", "alarm_homes",
    "previews", "day_ahead_forecasts", "statements",
)  # fmt: skip
"""The rows of these change."""
BACKUP_FIRST = (
    "ledger", "audit", "signals", "replies", "certificates", "request_keys", "recoveries", "erasures", "homes",
    "doubtful_readings", "rule_sets", "control_homes", "periods", "statement_lines",
)  # fmt: skip
"""A row that both have is taken from the backup, which has a checksum."""
LEARNED = "models", "device_bundles", "models_in_use", *MODELS_OF_HOMES
"""These go back to the backup."""
WITHDRAWN_CLAIMS = """programme = 'incentives'
    AND (event, home) IN (SELECT CAST(request AS TEXT), home FROM later.parties WHERE pledged_kw = 0)"""
"""A home that declines an incentive has its claim deleted."""
