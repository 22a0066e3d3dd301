import re
from contextlib import ExitStack, closing

import httpx
import pytest
from playwright.sync_api import sync_playwright

from aggregator.web.app import create_app
from hearth_runtime.web.server import listen, serving
from tests.support.aggregators import RunningAggregator
from tests.support.system import QUIET_BROWSER, program

PASSWORD = "a password for tests"


class Visitor(httpx.Client):
    def __init__(self, url, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        super().__init__(base_url=url, headers=headers, trust_env=False, timeout=60)

    def csrf(self):
        return re.search(r'name="csrf" value="(\w+)"', self.get("/events").text)[1]

    def submit(self, path, **fields):
        return self.post(path, data={"csrf": self.csrf()} | fields)


class Office:
    """The application of an aggregator that the test steps."""

    def __init__(self, stack, running):
        self._stack, self.running = stack, running
        self.app = create_app(running.service, "own", lambda: running.now)
        self.accounts, listener = self.app.state.accounts, stack.enter_context(listen("127.0.0.1", 0, ""))
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        stack.enter_context(serving(self.app, listener))
        self.api = self.visitor("own")

    def visitor(self, token=None):
        return self._stack.enter_context(closing(Visitor(self.url, token)))

    def signed_in(self, role="operator"):
        visitor, (link, _) = self.visitor(), self.accounts.new_link(role, role)
        answer = visitor.post("/welcome", data={"link": link, "password": PASSWORD, "again": PASSWORD})
        assert answer.status_code == 303
        return visitor


@pytest.fixture
def open_office(broker, connect, tmp_path):
    with ExitStack() as stack:

        def start(**parts):
            running = RunningAggregator(broker, connect(broker, "#"), tmp_path / "aggregator.db", **parts)
            stack.callback(running.stop)
            return Office(stack, running)

        yield start


@pytest.fixture
def office(open_office):
    return open_office()


@pytest.fixture
def page():
    """Of a phone's width. A script's error, or a request that leaves the machine, fails the test."""
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET_BROWSER)
        context = browser.new_context(viewport={"width": 360, "height": 800}, ignore_https_errors=True)
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        context.on("request", lambda request: "://127.0.0.1:" in request.url or faults.append(request.url))
        yield context.new_page()
    assert faults == []
