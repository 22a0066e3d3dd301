"""Hands a running gateway's status to a command. It is written only on request, which spares the SD card."""

import time
from contextlib import suppress
from pathlib import Path

from edge_agent.live.status import Status
from protocol.atomic_file import replace_file
from protocol.errors import InputError

_REQUEST, _ANSWER = "status.wanted", "status.json"
_PATIENCE_SECONDS = 30


def is_status_wanted(data_dir: Path) -> bool:
    return (data_dir / _REQUEST).exists()


def give_status(data_dir: Path, status: Status) -> None:
    with suppress(OSError):
        replace_file(data_dir / _ANSWER, status.model_dump_json().encode())
        (data_dir / _REQUEST).unlink()


def ask_status(data_dir: Path) -> Status:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    try:
        (data_dir / _REQUEST).touch()
        while is_status_wanted(data_dir):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{data_dir}: the gateway does not answer. It may be starting, or its disk may be full"
                )
            time.sleep(0.05)
        return Status.model_validate_json((data_dir / _ANSWER).read_bytes())
    except OSError as error:
        raise InputError(f"{data_dir}: cannot ask the gateway: {error.strerror}") from error
