import io
import sqlite3
from contextlib import ExitStack, closing

import pytest
from fastapi.testclient import TestClient

from aggregator.daemon.unsaved_orders import carry_out_unsaved_orders
from aggregator.service import Aggregator
from aggregator.store import STORE_FILE, open_sound_store
from aggregator.store.location import check_file_is_the_store
from aggregator.upkeep.backup import write_backup
from aggregator.upkeep.restore import restore_backup
from aggregator.web.access import ensure_token
from aggregator.web.app import create_app
from hearth_runtime.addresses import BrokerAddress
from tests.support.messages import NOW
from tests.support.postgres import STORES, postgres_store, rows


class TrialFleet:
    """A data directory that is served as the daemon does it, but with no broker and no threads."""

    def __init__(self, data_dir):
        self.data_dir, self.now, self.url, self._stack = data_dir, NOW, STORES.url(data_dir), ExitStack()
        data_dir.mkdir()
        self.settings = data_dir.with_suffix(".toml")
        for path in self.settings, data_dir / "aggregator.toml":
            path.write_text(STORES.settings(data_dir))

    def start(self):
        if self.url:
            from aggregator.daemon.standby.turn import check_store

            self.store = self._stack.enter_context(closing(postgres_store(self.url)))
            check_store(self.store.sql, self.data_dir)
        else:
            check_file_is_the_store(self.data_dir)
            self.store = self._stack.enter_context(closing(open_sound_store(self.data_dir / STORE_FILE, self.now)))
            self.store.sql.execute("PRAGMA synchronous = OFF")
        self.service = Aggregator(self.store, BrokerAddress("127.0.0.1", 1), "f", self.now)
        self.token = ensure_token(self.data_dir)
        app = create_app(self.service, self.token, lambda: self.now)
        self.accounts = app.state.accounts
        carry_out_unsaved_orders(self.service, self.data_dir, self.now)
        headers = {"Authorization": f"Bearer {self.token}"}
        self.api = TestClient(app, base_url="http://127.0.0.1/api/v1", headers=headers)
        return self

    def stop(self):
        self._stack.close()

    def backup(self):
        write_backup(self.data_dir, target := io.BytesIO(), self.now)
        return target.getvalue()

    def restore(self, backup):
        """Returns what to check, as one text."""
        self.stop()
        checks = restore_backup(io.BytesIO(backup), "b.tar.gz", self.data_dir, self.now, self.settings)[1]
        self.start()
        return "\n".join(checks)

    def damage(self, *tables):
        """Until the next start, none of their rows can be read."""
        self.stop()
        if self.url:
            rows(self.url, f"DROP TABLE {', '.join(tables)}")
            return
        with closing(sqlite3.connect(path := self.data_dir / STORE_FILE)) as sql:
            roots = dict(sql.execute("SELECT name, rootpage FROM sqlite_master"))
        with path.open("r+b") as file:
            for table in tables:
                file.seek(4096 * (roots[table] - 1))
                file.write(b"\xff" * 4096)

    def rows(self, query):
        return self.store.sql.execute(query).fetchall()


@pytest.fixture
def new_fleet(tmp_path):
    """Makes one in an empty directory, and does not start it."""
    made = []

    def make():
        made.append(TrialFleet(tmp_path / f"fleet{len(made)}"))
        return made[-1]

    yield make
    for each in made:
        each.stop()


@pytest.fixture
def fleet(new_fleet):
    return new_fleet().start()
