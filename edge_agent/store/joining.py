"""When the home joined its fleet. No reading from before then may be sent to that fleet."""

import json
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from sqlite_utils import Database

from edge_agent.snapshot import GRID, LOAD
from hearth_runtime.files.atomic import replace_file

_JOINED_FILE = "joined.json"
"""Beside the store, so that it outlasts damage to that."""


def dated_texts(kept: bytes | None) -> list[tuple[float, str]]:
    """What has been damaged counts as absent."""
    with suppress(ValueError, TypeError):
        return [(float(epoch), str(text)) for epoch, text in json.loads(kept or b"[]")]
    return []


def memberships(folder: Path | None) -> list[tuple[float, str]]:
    with suppress(OSError):
        return dated_texts((folder / _JOINED_FILE).read_bytes() if folder else None)
    return []


def note_membership(folder: Path, member: str, now: datetime) -> None:
    """With no `member`, the home has left. Nothing from before then goes to a fleet that it joins later."""
    replace_file(folder / _JOINED_FILE, json.dumps([[int(now.timestamp()), member]]).encode())


def queue_again(database: Database, since: float, folder: Path | None) -> None:
    """Puts stored readings back in the outbox, but none from before the home joined its fleet."""
    for joined, _ in memberships(folder):
        database.execute(
            """INSERT OR IGNORE INTO outbox
               SELECT g.start, g.start + g.seconds, round(g.value, 4), round(l.value, 4)
               FROM readings g LEFT JOIN readings l ON l.start = g.start AND l.channel = ?
               WHERE g.start >= ? AND g.channel = ?""",
            [LOAD, max(since, joined), GRID],
        )
