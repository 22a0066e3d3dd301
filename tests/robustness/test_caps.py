import re
import resource
import signal
from contextlib import suppress

import numpy as np
import pytest

from tests.support.caps import capped


def spin_and_swallow_errors():
    while True:
        with suppress(Exception):
            sum(range(100_000))


def backtrack():
    re.fullmatch(r"(a+)+b", "a" * 80)


def hoard():
    return [bytes(2**20) for _ in range(1000)]


@pytest.mark.parametrize("hang", [spin_and_swallow_errors, backtrack])
def test_a_hang_fails(hang):
    with pytest.raises(AssertionError, match="still running"), capped(seconds=0.05):
        hang()


@pytest.mark.parametrize("allocate", [hoard, lambda: np.empty(2**30, np.uint8)])
def test_a_huge_allocation_fails(allocate):
    with pytest.raises(AssertionError, match="more than 32 MB"), capped(megabytes=32):
        allocate()


def test_other_errors_pass_through_and_the_caps_are_lifted():
    before = resource.getrlimit(resource.RLIMIT_AS), signal.getsignal(signal.SIGPROF)
    with pytest.raises(KeyError), capped(megabytes=32):
        raise KeyError(len(bytes(2**20)))
    assert (resource.getrlimit(resource.RLIMIT_AS), signal.getsignal(signal.SIGPROF)) == before
    assert signal.getitimer(signal.ITIMER_PROF) == (0, 0)
