"""The socket between a command and the running gateway."""

import os
import socket
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from edge_agent.runtime.channel import Channel, ask
from edge_agent.runtime.status import Status
from hearth_runtime.sqlite.data_dir import claim_data_dir
from tests.support.messages import NOW
from tests.support.system import call_script, eventually

STATUS = Status(
    time=NOW, timezone="UTC", mode="paused", opted_out=False, currency=None, grid_kw=1, devices={}, plan=None,
    schedule_expires=None, aggregator_online=None, warnings=(),
)  # fmt: skip


def exchange(channel, folder):
    """Gives the command's future, and the switches that the gateway took."""
    taken = []

    def step():
        taken.extend(channel.take_switched(print))
        channel.answer(lambda: STATUS)

    with ThreadPoolExecutor(1) as pool:
        eventually((asked := pool.submit(ask, folder, ("paused", True), 30)).done, step)
    return asked, taken


@pytest.mark.parametrize("obstacle", ["long path", "left by a crash", "no file can be made"])
def test_a_command_gets_through(tmp_path, obstacle):
    (folder := tmp_path / ("x" * 200)).mkdir()
    if obstacle == "left by a crash":
        (folder / "socket").touch()
    if obstacle == "no file can be made":
        (folder / "socket").mkdir()
    with closing(Channel(folder)) as channel:
        asked, taken = exchange(channel, folder)
        assert (asked.result(), taken) == (STATUS, [("paused", True)])
        assert obstacle == "no file can be made" or (folder / "socket").stat().st_mode == 0o140600


def test_another_user_is_turned_away_at_both_ends(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(socket.socket, "getsockopt", lambda *_: struct.pack("iII", 1, os.geteuid() + 1, 0))
    with closing(Channel(tmp_path)) as channel, socket.socket(socket.AF_UNIX) as connection:
        connection.connect("socket")
        connection.sendall(b'{"switched": ["control", true]}\n')
        assert channel.take_switched(print) == []
        with pytest.raises(PermissionError):
            ask(tmp_path, None, 1)


@pytest.mark.parametrize("line", [b"", b"\xff\n", b'{"switched": ["comfort", true]}\n', b"[" * 5000])
def test_a_bad_request_changes_nothing_and_holds_up_no_other(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    with closing(Channel(tmp_path)) as channel:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect("socket")
            connection.sendall(line)
        assert exchange(channel, tmp_path)[1] == [("paused", True)]


def test_off_fails_if_the_gateway_does_not_answer_and_is_saved_for_its_restart(tmp_path):
    with claim_data_dir(tmp_path):
        done = call_script("hearth-edge", "control", "off", "--data-dir", ".", "--wait", 0, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert "does not answer" in done.stderr
    assert (tmp_path / "controls.json").exists()
