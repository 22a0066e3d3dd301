import errno
import io
import stat
import tarfile
import tempfile
from pathlib import Path

import pytest

from aggregator.cli import upkeep as commands
from aggregator.upkeep.backup import write_backup
from aggregator.upkeep.restore import restore_backup
from hearth_runtime.errors import InputError, StorageError
from protocol.trust.identity import join
from tests.support.messages import NOW
from tests.support.system import eventually


def live(home, secured, minutes):
    for _ in range(minutes):
        home.run(1)
        secured.now = home.now
    eventually(lambda: not home.store.unsent(1, True), home.exchange)


def backup_of(secured):
    write_backup(secured.data_dir, target := io.BytesIO(), secured.now)
    return target.getvalue()


def test_after_a_restore_the_gateway_sends_what_the_backup_lacks_and_a_revocation_stands(secured):
    home, thief = secured.gateway("a"), secured.enrol("b")
    secured.call("POST", "/dispatch/requests", {"limit_kw": 50})
    live(home, secured, 5)
    backup = backup_of(secured)
    live(home, secured, 5)
    secured.call("POST", "/homes/b/revoke")
    before = secured.rows("SELECT * FROM readings")
    secured.rows("DELETE FROM readings RETURNING 1")
    secured.stop()

    aside, checks = restore_backup(io.BytesIO(backup), "b.tar.gz", secured.data_dir, secured.now)
    assert ((aside / "aggregator.db").is_file(), checks) == (True, [])
    secured.start()
    assert 4 <= len(secured.rows("SELECT * FROM readings")) <= 5 < len(before)
    assert secured.call("GET", "/dispatch")["requests"][0]["limit_kw"] == 50
    assert "restored" in secured.call("GET", "/status")["warnings"][0]
    live(home, secured, 1)
    assert secured.rows("SELECT * FROM readings ORDER BY start")[: len(before)] == before
    assert not secured.lets_in(thief.tls)


def archive_with(name, content=b"x"):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as tar:
        (member := tarfile.TarInfo(name)).size = len(content)
        tar.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def test_a_backup_that_is_not_whole_changes_nothing(secured, tmp_path):
    whole, target = backup_of(secured), tmp_path / "target"
    target.mkdir()
    (target / "aggregator.toml").write_text("# mine")
    for content, words in [
        (whole[: len(whole) // 2], "not a whole backup"),
        (whole[:-8] + bytes(8), "not a whole backup"),
        (b"", "not a whole backup"),
        (archive_with("notes.txt"), "has no backup.json"),
        (archive_with("../escaped"), "not a file of a data directory"),
        (archive_with("backup.json", b'{"format": 2, "made": "2030-01-01T00:00Z"}'), "newer Hearthgrid"),
    ]:
        with pytest.raises(InputError, match=words):
            restore_backup(io.BytesIO(content), "b.tar.gz", target, NOW)
        assert {path.name for path in target.iterdir()} == {"aggregator.toml", "lock"}


def test_a_home_that_was_invited_back_after_the_backup_stays_a_member(secured):
    secured.enrol("a")
    secured.call("POST", "/homes/a/revoke")
    backup, again = backup_of(secured), secured.enrol("a")
    secured.stop()
    assert restore_backup(io.BytesIO(backup), "b.tar.gz", secured.data_dir, secured.now)[1] == []
    secured.start()
    again.renew()
    assert not secured.service.screening.barred


def test_an_invitation_that_was_used_or_withdrawn_after_the_backup_admits_nobody(secured, tmp_path):
    used, withdrawn = secured.invite("a"), secured.invite("b")
    backup, member = backup_of(secured), join(used, tmp_path / "first")
    secured.call("POST", "/homes/b/revoke")
    secured.stop()
    restore_backup(io.BytesIO(backup), "b.tar.gz", secured.data_dir, secured.now)
    secured.start()
    for invitation, words in (used, "has been used"), (withdrawn, "withdrawn"):
        with pytest.raises(InputError, match=words):
            join(invitation, tmp_path / "second")
    member.renew()


def test_a_backup_needs_no_room_in_the_data_directory_and_names_the_disk_that_is_full(fleet, tmp_path, monkeypatch):
    fleet.accounts.new_token("chart", "viewer")
    full, modes, make_folder = {fleet.data_dir}, [], tempfile.mkdtemp

    def unless_full(suffix, prefix, folder):
        if folder in full:
            raise OSError(errno.ENOSPC, "No space left on device")
        modes.append(stat.S_IMODE(Path(made := make_folder(suffix, prefix, folder)).stat().st_mode))
        return made

    monkeypatch.setattr(tempfile, "mkdtemp", unless_full)
    (other := tmp_path / "other disk").mkdir()
    commands.backup(archive := other / "b.tar.gz", fleet.data_dir)
    piped = fleet.backup()
    assert (set(modes), stat.S_IMODE(archive.stat().st_mode), list(other.iterdir())) == ({0o700}, 0o600, [archive])

    full |= {other, Path(tempfile.gettempdir())}
    with pytest.raises(StorageError, match=r"c\.tar\.gz: cannot be written: No space"):
        commands.backup(other / "c.tar.gz", fleet.data_dir)
    with pytest.raises(StorageError, match=f"{fleet.data_dir}: No space"):
        fleet.backup()
    monkeypatch.undo()
    for backup in archive.read_bytes(), piped:
        fleet.store.sql.execute("DELETE FROM audit WHERE action = 'made a token'")
        fleet.restore(backup)
        assert fleet.rows("SELECT count(*) FROM audit WHERE action = 'made a token'") == [(1,)]
