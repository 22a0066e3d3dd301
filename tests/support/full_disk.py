"""A full disk without privileges: a limit on the size of files, under which no byte can be written to one."""

import logging
import resource
import sqlite3
import subprocess
from contextlib import contextmanager, suppress

from aggregator.store.sql.sqlite import Sqlite
from tests.support.system import script

_HARD = resource.getrlimit(resource.RLIMIT_FSIZE)[1]


@contextmanager
def full_disk():
    """For this process and those that it starts meanwhile. Pytest's capture is a file too, so print nothing."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, _HARD))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def full_store(store):
    """For an aggregator in this process. PostgreSQL's server, which the limit misses, is told to refuse writes."""
    is_remote = not isinstance(store.sql, Sqlite)
    if is_remote:
        store.sql.execute("SET default_transaction_read_only = on")
    logging.disable()
    try:
        with full_disk():
            yield
    finally:
        logging.disable(logging.NOTSET)
        if is_remote:
            with suppress(sqlite3.Error):
                store.sql.execute("SET default_transaction_read_only = off")


@contextmanager
def started(name, *arguments, cwd):
    """Its log goes through a pipe, which a full disk does not stop."""
    command = [script(name), *map(str, arguments)]
    with subprocess.Popen(command, cwd=cwd, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def set_disk(process, is_full):
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0 if is_full else _HARD, _HARD))
