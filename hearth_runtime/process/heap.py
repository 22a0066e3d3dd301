"""Keeps a service's memory near what it uses. It does nothing where the C library is not glibc."""

import ctypes
import platform

_M_ARENA_MAX = -8


def share_heap_among_threads() -> None:
    """By default each thread has a heap, and what one has freed is of no use to the next."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
