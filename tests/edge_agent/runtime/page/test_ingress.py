import re
from contextlib import closing
from ipaddress import ip_address

import pytest
from playwright.sync_api import expect, sync_playwright

from edge_agent.home.controls_file import ControlsFile
from edge_agent.home.locations import password_file
from edge_agent.home.settings import PageSettings
from edge_agent.runtime.page import app, ingress
from edge_agent.runtime.page.exchange import PageExchange
from edge_agent.runtime.page.publisher import Publisher
from edge_agent.runtime.page.serving import Ingress, serve_page
from tests.support.homes import RunningHome
from tests.support.resident_page import DEVICES, Resident, service_of
from tests.support.supervisor import ADDRESS, StandInSupervisor
from tests.support.system import QUIET_BROWSER, program


@pytest.fixture
def supervisor():
    with StandInSupervisor() as supervisor:
        yield supervisor


@pytest.fixture
def exchange(supervisor, tmp_path, monkeypatch):
    """The page is as if on the apps' network, with a password that was restored from elsewhere."""
    monkeypatch.setattr("edge_agent.runtime.page.serving.is_loopback", lambda _: False)
    password_file(tmp_path).write_text("a hash")
    settings, behind = PageSettings(port=supervisor.app_port), Ingress(ip_address(ADDRESS), dict)
    with serve_page(settings, tmp_path / "home.toml", tmp_path, behind) as exchange:
        yield exchange


@pytest.fixture
def home(exchange, tmp_path):
    home = RunningHome(tmp_path, devices=DEVICES)
    service_of(home, tmp_path, Publisher(exchange, home.settings)).step(home.now)
    yield home
    home.stop()


@pytest.mark.usefixtures("home")
def test_only_the_supervisors_address_is_answered_whatever_the_headers_say(supervisor):
    claims = dict.fromkeys(("X-Forwarded-For", "X-Real-IP", "Host"), ADDRESS) | {"X-Ingress-Path": "/"}
    others = [("GET", path) for path in ("sign-in", "health", "static/style.css", "nowhere")]
    with closing(Resident(supervisor.app_url)) as neighbour, closing(Resident(supervisor.ingress_url)) as resident:
        for method, path, *_ in *app.ROUTES, *others:
            assert neighbour.request(method, path, headers=claims).status_code == 403, path
        assert [resident.get(path).status_code for _, path in others] == [200, 200, 200, 404]
        assert ("Sign out" in resident.get("").text, resident.get("plan/").status_code) == (False, 404)


@pytest.mark.usefixtures("home")
def test_forms_still_need_their_token_and_their_own_site(supervisor, tmp_path):
    before = ControlsFile(tmp_path).read()
    with closing(Resident(supervisor.ingress_url)) as resident:
        token = resident.token()
        for path in {path for method, path, _ in app.ROUTES if method == "POST"}:
            assert resident.post(path, data={"token": token[::-1]}).status_code == 403, path
            assert (
                resident.post(path, data={"token": token}, headers={"Sec-Fetch-Site": "same-site"}).status_code == 403
            )
        assert resident.post("sign-out", data={"token": token}).status_code == 200
    assert ControlsFile(tmp_path).read() == before


@pytest.mark.usefixtures("home")
def test_home_assistant_shows_the_page_in_a_frame_and_nothing_leaves_its_path(supervisor):
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET_BROWSER)
        page = browser.new_page(viewport={"width": 390, "height": 800})
        page.on("response", lambda reply: reply.status < 400 or "favicon" in reply.url or faults.append(reply.url))
        page.goto(supervisor.panel_url)
        page.frame_locator("iframe").get_by_role("link", name="Plan", exact=True).first.click()
        expect(page.frame_locator("iframe").locator("[aria-current=page]")).to_have_text(re.compile("Plan"))
    assert faults == []


def test_elsewhere_the_page_cannot_be_framed(visit):
    assert "frame-ancestors 'none'" in visit()[1].get("/").headers["content-security-policy"]


def test_the_watchdog_finds_a_hung_loop_but_waits_for_a_set_up_or_a_start(supervisor, exchange, home, monkeypatch):
    def is_healthy_after(seconds):
        monkeypatch.setattr(PageExchange, "silent_seconds", seconds)
        return supervisor.is_healthy()

    silences = 60, ingress.HUNG_SECONDS + 1, ingress.HUNG_WITHOUT_GATEWAY_SECONDS + 1
    assert list(map(is_healthy_after, silences)) == [True, False, False]
    exchange.prepare_start()
    assert list(map(is_healthy_after, silences)) == [True, True, False]
