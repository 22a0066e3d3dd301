"""A throw-away PostgreSQL on loopback, and the choice of store that `pytest --store` makes."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from aggregator.store import Store
from fleet_sim.support.scratch import free_port
from tests.support.system import eventually

PASSWORD = "not-for-any-log"
_MEMORY = Path("/dev/shm")


def _programs():
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL is not installed")
    return Path(found).resolve().parent


class Cluster:
    def __init__(self):
        self._programs, self.port, self._count = _programs(), free_port(), 0
        # Each database is hundreds of files, which are quickest made and deleted in memory.
        has_room = _MEMORY.is_dir() and shutil.disk_usage(_MEMORY).free > 2**29
        self._folder = Path(tempfile.mkdtemp(prefix="hearthgrid-postgres-", dir=_MEMORY if has_room else None))
        self._as = {"cwd": self._folder} | ({"user": "nobody"} if os.getuid() == 0 else {})
        (self._folder / "password").write_text(PASSWORD)
        if "user" in self._as:
            for path in self._folder, self._folder / "password":
                shutil.chown(path, "nobody")
        # English sorts names otherwise than bytes do, as most servers will.
        locale = "--encoding=UTF8", "--locale=C", "--locale-provider=icu", "--icu-locale=en"
        access = "--username=admin", "--pwfile=password", "--auth=scram-sha-256"
        command = self._programs / "initdb", "--no-sync", *locale, *access, "data"
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **self._as)
        self.start()
        self._administer(f"CREATE ROLE fleet LOGIN PASSWORD '{PASSWORD}'")

    def start(self):
        options = "-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-c", "fsync=off", "-c", "max_wal_size=96MB"
        with (self._folder / "log").open("a") as log:
            self._process = subprocess.Popen(
                [self._programs / "postgres", "-D", "data", *options], stderr=log, **self._as
            )
        ask = self._programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(self.port)
        eventually(lambda: subprocess.run(ask).returncode == 0)

    def crash(self):
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()

    def remove(self):
        self.crash()
        shutil.rmtree(self._folder)

    def url(self, database, port=None):
        return f"postgresql://fleet:{PASSWORD}@127.0.0.1:{port or self.port}/{database}"

    def _administer(self, statement):
        """The aggregator's own role has no such rights."""
        rows(self.url("postgres").replace("//fleet:", "//admin:"), statement)

    def new_database(self):
        self._count += 1
        self._administer(f"CREATE DATABASE fleet{self._count} OWNER fleet")
        return self.url(f"fleet{self._count}")

    @contextmanager
    def dropping_new_databases(self):
        before = self._count
        yield
        for number in range(before, self._count):
            self._administer(f"DROP DATABASE fleet{number + 1} WITH (FORCE)")


def connected(url):
    from aggregator.store.sql.postgres import Postgres

    return Postgres(url)


def rows(url, query):
    with closing(connected(url)) as sql:
        result = sql.execute(query)
        return result.fetchall() if result.description else []


def postgres_store(url):
    from aggregator.store.postgres_schema import migrate

    migrate(sql := connected(url))
    return Store(sql)


class Stores:
    """With a `cluster`, each path stands for a database of its own."""

    def __init__(self):
        self.cluster, self._urls = None, {}

    def url(self, path):
        if self.cluster and path not in self._urls:
            self._urls[path] = self.cluster.new_database()
        return self._urls.get(path)

    def open(self, path):
        return postgres_store(url) if (url := self.url(path)) else Store(path, durable=False)

    def settings(self, path):
        return f'\n[store]\nurl = "{url}"\n' if (url := self.url(path)) else ""


STORES = Stores()
