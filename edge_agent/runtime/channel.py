"""How a command reaches the running gateway: a local socket, which needs no room on the disk.

A request is one line of JSON. The answer is the status after the request has taken effect.
"""

import logging
import os
import socket
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pydantic import BaseModel, TypeAdapter, ValidationError

from edge_agent.home.controls import Switched
from edge_agent.runtime.status import Status
from edge_agent.runtime.wishes.request import WishRequest
from hearth_runtime.errors import InputError

log = logging.getLogger(__name__)

_FILE = "socket"
_LONGEST_REQUEST_BYTES, _TRANSFER_SECONDS, _MOST_WAITING = 2048, 1, 32


class _Request(BaseModel):
    switched: Switched | None = None
    wish: WishRequest | None = None


class _Refusal(BaseModel):
    refused: str


class Channel:
    """The gateway's end, for the one process that has claimed the data directory. Its loop polls it."""

    def __init__(self, data_dir: Path) -> None:
        self._path, self._owner = data_dir / _FILE, data_dir.stat().st_uid
        self._unanswered: list[socket.socket] = []
        self._listener: socket.socket | None = None
        try:
            with suppress(OSError):
                self._path.unlink()
            self._listener = _first_that_works(data_dir, self._listen)
        except OSError as error:
            log.error("`hearth-edge status` and `control` cannot reach this gateway: %s: %s", self._path, error)

    def take_switched(self, grant: Callable[[WishRequest], None]) -> list[Switched]:
        """Accepts the waiting requests. Those that were accepted before and never answered are dropped."""
        self._hang_up()
        switches = []
        for connection in self._accept():
            self._unanswered.append(connection)
            try:
                _check_peer(connection, self._owner)
                connection.settimeout(_TRANSFER_SECONDS)
                with connection.makefile("rb") as lines:
                    request = _Request.model_validate_json(lines.readline(_LONGEST_REQUEST_BYTES))
                switches.append(request.switched)
                if request.wish:
                    grant(request.wish)
            except InputError as error:
                with suppress(OSError), self._unanswered.pop():
                    connection.sendall(_Refusal(refused=str(error)).model_dump_json().encode() + b"\n")
            except (OSError, ValidationError) as error:
                log.debug("a command's request is refused: %s", error)
                self._unanswered.pop().close()
        return [switched for switched in switches if switched]

    def answer(self, status: Callable[[], Status]) -> None:
        for connection in self._unanswered:
            # The command may have stopped waiting.
            with suppress(OSError):
                connection.sendall(status().model_dump_json().encode() + b"\n")
        self._hang_up()

    def close(self) -> None:
        self._hang_up()
        if self._listener:
            self._listener.close()
        with suppress(OSError):
            self._path.unlink()

    def _listen(self, listener: socket.socket, address: str) -> None:
        listener.bind(address)
        if not address.startswith("\0"):
            self._path.chmod(0o600)
        listener.listen(_MOST_WAITING)
        listener.setblocking(False)

    def _accept(self) -> Iterator[socket.socket]:
        with suppress(OSError):
            for _ in range(_MOST_WAITING):
                if self._listener:
                    yield self._listener.accept()[0]

    def _hang_up(self) -> None:
        while self._unanswered:
            self._unanswered.pop().close()


def ask(data_dir: Path, switched: Switched | None, seconds: float, wish: WishRequest | None = None) -> Status:
    """Raises `OSError` if no gateway has answered in that time, and `InputError` if it refuses the wish."""

    def connect(connection: socket.socket, address: str) -> None:
        connection.settimeout(seconds)
        connection.connect(address)
        _check_peer(connection, data_dir.stat().st_uid)

    with _first_that_works(data_dir, connect) as connection, connection.makefile("rb") as lines:
        connection.sendall(_Request(switched=switched, wish=wish).model_dump_json().encode() + b"\n")
        if not (line := lines.readline()).endswith(b"\n"):
            raise ConnectionResetError("it hung up")
        if isinstance(answer := TypeAdapter[_Refusal | Status](_Refusal | Status).validate_json(line), _Refusal):
            raise InputError(answer.refused)
        return answer


def _first_that_works(data_dir: Path, use: Callable[[socket.socket, str], None]) -> socket.socket:
    if not hasattr(socket, "AF_UNIX"):
        raise OSError("this system has no Unix sockets")
    errors = []
    with _addresses(data_dir) as addresses:
        for address in addresses:
            with ExitStack() as on_failure:
                try:
                    use(opened := on_failure.enter_context(socket.socket(socket.AF_UNIX)), address)
                except OSError as error:
                    errors.append(error)
                else:
                    on_failure.pop_all()
                    return opened
    raise errors[0]


@contextmanager
def _addresses(data_dir: Path) -> Iterator[list[str]]:
    """A file first, whose name no other user can take. Where none can be made, Linux has names outside any disk."""
    if sys.platform != "linux":
        yield [str(data_dir / _FILE)]
        return
    folder = os.open(data_dir, os.O_RDONLY)
    try:
        found = os.fstat(folder)
        # An address holds 107 bytes, and the folder's own path may be longer.
        yield [f"/proc/self/fd/{folder}/{_FILE}", f"\0hearth-edge/{found.st_dev}/{found.st_ino}"]
    finally:
        os.close(folder)


def _check_peer(connection: socket.socket, owner: int) -> None:
    """An address that is no file has no permissions, so each end checks the other's user."""
    if sys.platform == "linux":
        _, user, _ = struct.unpack("iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
        if user not in (0, owner, os.geteuid()):
            raise PermissionError(f"user {user} is at the other end, and does not own the data directory")
