"""Carries the revocations, which are files beside the fleet's keys, through the store to whoever leads next."""

import json
import shutil
import tempfile
from pathlib import Path

from aggregator.fleet.membership.authority import CERTIFICATE, FLOORS, FOLDER, REVOKED, Authority
from aggregator.store.postgres_schema import read_note, write_note
from aggregator.store.sql.postgres import Postgres
from hearth_runtime.errors import InputError

_NOTE, _FILES = "authority", (CERTIFICATE, REVOKED, FLOORS)
"""None of them holds a secret or a home's name."""


class Revocations:
    def __init__(self, sql: Postgres, data_dir: Path) -> None:
        self._sql, self._folder = sql, data_dir / FOLDER
        self._saved: list[tuple[int, int, int]] = []

    def check_keys(self) -> None:
        if (stored := self._stored()) and stored[CERTIFICATE] != self._own().get(CERTIFICATE):
            raise InputError(
                f"{self._folder}: does not have the keys of the fleet in {self._sql.name}. Copy that folder from the "
                "fleet's data directory, or correct [store] url"
            )

    def adopt(self) -> None:
        """Adds those in the store to those in the files."""
        self.check_keys()
        if (stored := self._stored()) and stored != self._own():
            with tempfile.TemporaryDirectory(prefix=".", dir=self._folder.parent) as scratch:
                shutil.copytree(self._folder, scratch, dirs_exist_ok=True)
                for name in stored.keys() & _FILES:
                    Path(scratch, name).touch(mode=0o600)
                    Path(scratch, name).write_text(stored[name])
                Authority(self._folder).adopt_revocations(Authority(Path(scratch)))

    def save(self) -> None:
        """If they have changed. It is cheap enough for the start of every transaction."""
        found = [(stat.st_ino, stat.st_mtime_ns, stat.st_size) for stat in map(Path.stat, self._paths())]
        if found != self._saved:
            write_note(self._sql, _NOTE, json.dumps(self._own()))
            self._saved = found

    def stored_floors(self) -> str:
        return self._stored().get(FLOORS, "{}")

    def _paths(self) -> list[Path]:
        return [path for name in _FILES if (path := self._folder / name).exists()]

    def _own(self) -> dict[str, str]:
        return {path.name: path.read_text() for path in self._paths()}

    def _stored(self) -> dict[str, str]:
        return dict(json.loads(read_note(self._sql, _NOTE) or "{}"))
