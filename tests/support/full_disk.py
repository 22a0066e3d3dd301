"""A full disk without privileges: a limit on the size of files, under which no byte can be written to one."""

import resource
import subprocess
from contextlib import contextmanager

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
