"""Caps on time and memory, so that a parser which runs away fails its test and spares the machine."""

import resource
import signal
from contextlib import contextmanager
from pathlib import Path


class OverCap(BaseException):
    """Not an `Exception`, which the code under test could catch and pass off as a refusal."""


def _address_space():
    return int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()


@contextmanager
def capped(seconds=5.0, megabytes=512):
    """Fails the block if it takes more CPU time or more new memory than this. For the main thread only.

    CPU time rather than the clock's, so that a busy machine fails nothing.
    """

    def interrupt(*_):
        raise OverCap(f"still running after {seconds} s of CPU time")

    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    cap = _address_space() + megabytes * 2**20
    handler = signal.signal(signal.SIGPROF, interrupt)
    try:
        resource.setrlimit(resource.RLIMIT_AS, (cap if soft == resource.RLIM_INFINITY else min(cap, soft), hard))
        # It repeats, because an exception raised inside a finaliser is dropped.
        signal.setitimer(signal.ITIMER_PROF, seconds, 0.5)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
    except OverCap as error:
        raise AssertionError(str(error)) from error
    except MemoryError as error:
        raise AssertionError(f"asked for more than {megabytes} MB") from error
    finally:
        signal.signal(signal.SIGPROF, handler)
