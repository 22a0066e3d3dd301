"""How a command on the same machine finds and signs in to a running aggregator: two files in its data directory."""

import getpass
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from hearth_runtime.errors import InputError, file_error
from hearth_runtime.files.atomic import replace_file
from hearth_runtime.files.text import read_text

TOKEN_FILE, ADDRESS_FILE = "api-token", "api-address"
USER_HEADER = "X-Hearthgrid-User"
"""Who typed the command. The audit log gives it beside the token, which is all that was proven."""
_SHORTEST_TOKEN = 20


def ensure_token(data_dir: Path) -> str:
    path = data_dir / TOKEN_FILE
    if not path.exists():
        try:
            replace_file(path, f"{secrets.token_urlsafe(32)}\n".encode())
        except OSError as error:
            raise file_error(f"{path}: cannot be written", error) from error
    return _read_token(path)


def _read_token(path: Path) -> str:
    token = read_text(path).strip()
    if len(token) < _SHORTEST_TOKEN or not (token.isascii() and token.isprintable()):
        raise InputError(
            f"{path}: a token is one line of {_SHORTEST_TOKEN} or more characters. Delete it for a new one"
        )
    return token


@contextmanager
def advertised(data_dir: Path, url: str) -> Iterator[None]:
    """Between runs the file is only renamed, and it is rewritten in place, so that a full disk has room for it."""
    path, spare, line = data_dir / ADDRESS_FILE, data_dir / f".{ADDRESS_FILE}", f"{url}\n".encode()
    try:
        with suppress(FileNotFoundError):
            path.replace(spare)
        spare.touch(mode=0o600)
        # A file system that copies on write needs room even for that.
        if spare.read_bytes() != line:
            with spare.open("r+b") as file:
                file.write(line)
                file.truncate()
        spare.replace(path)
    except OSError as error:
        raise file_error(f"{path}: cannot be written", error) from error
    try:
        yield
    finally:
        with suppress(OSError):
            path.replace(spare)


def user_name() -> str:
    with suppress(OSError, KeyError):
        return os.environ.get("SUDO_USER") or getpass.getuser()
    return ""


def call_api(data_dir: Path, method: str, route: str, body: Any = None) -> Any:
    advice = "Start `hearth-aggregator serve`, or give the --data-dir that it uses"
    if not (data_dir / ADDRESS_FILE).exists():
        raise InputError(f"no aggregator is running in {data_dir}. {advice}")
    url = read_text(data_dir / ADDRESS_FILE).strip()
    headers = {"Authorization": f"Bearer {_read_token(data_dir / TOKEN_FILE)}", USER_HEADER: quote(user_name())}
    try:
        # A proxy from the environment must not see the token.
        answer = httpx.request(method, f"{url}/api/v1{route}", json=body, headers=headers, timeout=180, trust_env=False)
    except ValueError as error:
        raise InputError("a number must be finite") from error
    except httpx.HTTPError as error:
        raise InputError(f"the aggregator at {url} does not answer ({error}). {advice}") from error
    if answer.is_error:
        raise InputError(_cause(answer))
    kind = answer.headers.get("content-type", "")
    return answer.content if "zip" in kind else answer.json() if answer.content and "json" in kind else answer.text


def _cause(answer: httpx.Response) -> str:
    try:
        detail = answer.json()["detail"]
    except (ValueError, KeyError):
        return f"the aggregator answered {answer.status_code} {answer.reason_phrase}. Its log has the cause"
    return detail if isinstance(detail, str) else "; ".join(map(_named, detail))


def _named(fault: dict[str, Any]) -> str:
    field = ".".join(map(str, fault["loc"][1:]))
    return (f"{field}: " if field else "") + str(fault["msg"]).removeprefix("Value error, ")
