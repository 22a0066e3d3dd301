"""One archive with the store, the fleet's keys and the settings. It can be made while the aggregator runs."""

import gzip
import json
import shutil
import sqlite3
import tarfile
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import IO

from aggregator.access import ADDRESS_FILE
from aggregator.membership import authority, mosquitto
from aggregator.membership.tables import Standing
from aggregator.settings import SETTINGS_FILE
from aggregator.sql.sqlite import Sqlite
from aggregator.store import MIGRATIONS, STORE_FILE, Store
from aggregator.whereabouts import check_database_is_the_store, connected, mark, marked_id, store_settings_in
from protocol.data_dir import claim_data_dir
from protocol.errors import InputError
from protocol.secret import Secret

FORMAT, _MANIFEST = 1, "backup.json"
_LEFT_OUT = f"{STORE_FILE}*", "lock*", ADDRESS_FILE, "feeds", "replaced-*", ".*", "*.tar.gz", "*.tgz", "*.zip"
_IN_FLIGHT_SECONDS = 86400
"""Readings that were still on their way when the backup was made are older than it."""


def write_backup(data_dir: Path, target: IO[bytes], now: datetime, settings_file: Path | None = None) -> None:
    """The store in it is a SQLite file, wherever it came from."""
    has_file, is_marked = (data_dir / STORE_FILE).is_file(), marked_id(data_dir) is not None
    # A file that has not been moved yet is still the store.
    url = None if has_file and not is_marked else store_settings_in(settings_file or data_dir / SETTINGS_FILE).url
    if url is None and is_marked:
        raise InputError(f"{data_dir}: its store is in PostgreSQL. Give the --settings that `serve` uses")
    if not (has_file or is_marked or (data_dir / authority.FOLDER).is_dir()):
        raise InputError(f"{data_dir}: is no aggregator's data directory. Give the --data-dir that `serve` uses")
    # Beside the store, since the system's own temporary folder may be small or readable by others.
    with tempfile.TemporaryDirectory(prefix=".backup-", dir=data_dir) as scratch:
        (manifest := Path(scratch, _MANIFEST)).write_text(json.dumps({"format": FORMAT, "made": now.isoformat()}))
        files = {_MANIFEST: manifest} | {path.relative_to(data_dir).as_posix(): path for path in _kept_files(data_dir)}
        if url is not None:
            files |= _copy_database(url, data_dir, Path(scratch))
        elif has_file:
            files[STORE_FILE] = Path(scratch, STORE_FILE)
            try:
                with closing(sqlite3.connect(data_dir / STORE_FILE)) as sql:
                    sql.execute("VACUUM INTO ?", [str(files[STORE_FILE])])
            except sqlite3.Error as error:
                raise InputError(f"{data_dir / STORE_FILE}: cannot be copied: {error}") from error
        with tarfile.open(fileobj=target, mode="w|gz", dereference=True) as tar:
            for name, path in files.items():
                tar.add(path, name, filter=_private)


def _copy_database(url: Secret, data_dir: Path, scratch: Path) -> dict[str, Path]:
    """With the keys' folder, whose revocations are out of date on a standby."""
    with connected(url, "No backup was made") as sql:
        from aggregator.sql import copying, postgres_schema
        from aggregator.standby.revocations import Revocations

        check_database_is_the_store(data_dir, sql.name, postgres_schema.read_note(sql, "id"))
        Revocations(sql, data_dir).check_keys()
        copying.into_sqlite(sql, scratch / STORE_FILE)
        if (data_dir / authority.FOLDER).is_dir():
            shutil.copytree(data_dir / authority.FOLDER, scratch / authority.FOLDER)
            Revocations(sql, scratch).adopt()
    paths = scratch / STORE_FILE, *scratch.glob(f"{authority.FOLDER}/[!.]*")
    return {path.relative_to(scratch).as_posix(): path for path in paths}


def restore_backup(
    source: IO[bytes], name: str, data_dir: Path, now: datetime, settings_file: Path | None = None
) -> tuple[Path | None, list[str]]:
    """Returns where the directory's earlier contents went, and the homes that were revoked or erased since.

    The store goes where `serve` will look for it: by `settings_file`, or else by the settings in the backup.
    """
    with claim_data_dir(data_dir), tempfile.TemporaryDirectory(prefix=".restore-", dir=data_dir) as scratch:
        made = _unpack(source, name, unpacked := Path(scratch))
        with closing(store := Store(file := Sqlite(unpacked / STORE_FILE, MIGRATIONS))), store.transaction():
            if not file.is_sound():
                raise InputError(f"{name}: the store in it is damaged. Nothing has been changed")
            words = f"store: it was restored at {now:%Y-%m-%d %H:%M} UTC from the backup of {made:%Y-%m-%d %H:%M}"
            store.note_recovery(now, made.timestamp() - _IN_FLIGHT_SECONDS, "restored", words)
        if (url := store_settings_in(settings_file or unpacked / SETTINGS_FILE).url) is not None:
            return _restore_database(url, unpacked, data_dir, now)
        revoked = _keep_revocations(data_dir, unpacked, None if marked_id(data_dir) else data_dir / STORE_FILE, now)
        return _move_in(unpacked, data_dir, now), revoked


def _restore_database(url: Secret, unpacked: Path, data_dir: Path, now: datetime) -> tuple[Path | None, list[str]]:
    with connected(url, "Run `restore` again") as sql:
        from aggregator.sql import copying, postgres_schema
        from aggregator.standby.revocations import Revocations
        from aggregator.upkeep.moving import take_over

        take_over(sql)
        aside, store_id = None, postgres_schema.read_note(sql, "id")
        present = None if marked_id(data_dir) else data_dir / STORE_FILE
        if not copying.is_empty(sql):
            # A trial of a backup in another directory must not roll back the fleet's own database.
            if store_id is None or store_id != marked_id(data_dir):
                raise InputError(
                    f"{sql.name}: is not empty, and is not the store of {data_dir}. Nothing has been changed. "
                    "Name an empty database, or none, in a file for --settings"
                )
            copying.into_sqlite(sql, present := (aside := _new_aside(data_dir, now)) / STORE_FILE)
        with suppress(InputError):
            Revocations(sql, unpacked).adopt()
        revoked = _keep_revocations(data_dir, unpacked, present, now)
        with sql.transaction():
            copying.into_postgres(unpacked / STORE_FILE, sql)
            Revocations(sql, unpacked).save()
            # With the same id, a standby's data directory still belongs to it.
            store_id = store_id or marked_id(data_dir) or postgres_schema.read_note(sql, "id")
            postgres_schema.write_note(sql, "id", str(store_id))
    (unpacked / STORE_FILE).unlink()
    mark(unpacked, store_id)
    return _move_in(unpacked, data_dir, now, aside), revoked


def _kept_files(data_dir: Path) -> Iterator[Path]:
    for top in sorted(data_dir.iterdir()):
        if not any(map(top.match, _LEFT_OUT)):
            # The rest of the broker's folder is written at each start.
            root = top / "conf.d" if top.name == mosquitto.FOLDER else top
            yield from (path for path in (root, *sorted(root.rglob("[!.]*"))) if path.is_file())


def _private(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.mode, member.uid, member.gid, member.uname, member.gname = 0o600, 0, 0, "", ""
    return member


def _unpack(source: IO[bytes], name: str, folder: Path) -> datetime:
    try:
        with gzip.open(source) as stream, tarfile.open(fileobj=stream, mode="r|") as tar:
            for member in tar:
                path = PurePosixPath(member.name)
                if path.is_absolute() or ".." in path.parts or not (member.isfile() or member.isdir()):
                    raise ValueError(f"{member.name[:80]!r} is not a file of a data directory")
                if content := tar.extractfile(member):
                    for parent in reversed(path.parents):
                        (folder / parent).mkdir(mode=0o700, exist_ok=True)
                    (folder / path).touch(mode=0o600)
                    with (folder / path).open("wb") as file:
                        shutil.copyfileobj(content, file)
            # The checksum comes last.
            while stream.read(2**20):
                pass
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        (folder / _MANIFEST).unlink()
        written_as, made = int(manifest["format"]), datetime.fromisoformat(manifest["made"])
    except (tarfile.TarError, zlib.error, EOFError, OSError, ValueError, KeyError, TypeError) as error:
        cause = f"it has no {_MANIFEST}" if isinstance(error, FileNotFoundError) else error
        raise InputError(f"{name}: is not a whole backup: {cause}. Nothing has been changed") from error
    if written_as > FORMAT:
        raise InputError(f"{name}: was made by a newer Hearthgrid. Upgrade this one")
    return made


def _keep_revocations(data_dir: Path, unpacked: Path, present_store: Path | None, now: datetime) -> list[str]:
    if not (unpacked / authority.FOLDER).is_dir():
        return []
    restored = authority.Authority(unpacked / authority.FOLDER)
    with closing(Store(unpacked / STORE_FILE)) as store, store.transaction():
        with suppress(InputError):
            if (present := authority.Authority(data_dir / authority.FOLDER)).pem == restored.pem:
                restored.adopt_revocations(present)
                _carry_over_members(present_store, store)
        key_ids, standings = store.members.newest_key_ids(), store.members.standings()
        names = sorted(name for name, key_id in key_ids.items() if key_id < restored.lowest_key_id(name))
        for name in (names := [name for name in names if not standings.get(name, Standing()).revoked]):
            store.members.save_standing(name, standings.get(name, Standing())._replace(revoked=int(now.timestamp())))
            store.audit.note(now, "kept revoked", home=name, detail="its key was revoked after the backup")
        return names


def _carry_over_members(path: Path | None, store: Store) -> None:
    """Those that have joined since the backup, some of them in place of a gateway that it has as revoked."""
    if path is not None and path.is_file():
        with suppress(InputError, sqlite3.Error), closing(Store(path)) as present:
            standings = present.members.standings()
            for name in present.members.newest_key_ids():
                for issued in present.members.certificates(name):
                    store.members.add_certificate(issued)
                if not (standing := standings.get(name, Standing())).revoked:
                    store.members.save_standing(name, standing)


def _new_aside(data_dir: Path, now: datetime) -> Path:
    return Path(tempfile.mkdtemp(prefix=f"replaced-{now:%Y%m%d-%H%M%S}-", dir=data_dir))


def _move_in(unpacked: Path, data_dir: Path, now: datetime, aside: Path | None = None) -> Path | None:
    """The broker's folder stays, since a running Mosquitto is found through it."""
    stays = ["lock*", unpacked.name, "replaced-*", mosquitto.FOLDER, "*.tar.gz", "*.tgz"]
    if aside is not None:
        # It has a copy of the database under that name.
        stays.append(f"{STORE_FILE}*")
    if earlier := [path for path in data_dir.iterdir() if not any(map(path.match, stays))]:
        aside = aside or _new_aside(data_dir, now)
        for path in earlier:
            path.rename(aside / path.name)
    for path in unpacked.iterdir():
        if (data_dir / path.name).is_dir():
            shutil.copytree(path, data_dir / path.name, dirs_exist_ok=True)
        else:
            path.rename(data_dir / path.name)
    return aside
