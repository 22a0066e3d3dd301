from contextlib import ExitStack, closing

import pytest

from tests.support.homes import RunningHome
from tests.support.resident_page import DEVICES, Resident, resident_page


@pytest.fixture
def visit(tmp_path):
    """Starts a home with its page, and gives a resident who has it open."""
    with ExitStack() as stack:

        def start(home=None, **page):
            home = home or RunningHome(tmp_path, devices=DEVICES)
            stack.callback(home.stop)
            url = stack.enter_context(resident_page(home, tmp_path, **page))
            return home, url and stack.enter_context(closing(Resident(url)))

        yield start
