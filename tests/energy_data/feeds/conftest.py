import pytest

from tests.support.web import WebServer


@pytest.fixture
def server():
    with WebServer() as running:
        yield running
