import csv
import re
from contextlib import closing
from datetime import timedelta

from playwright.sync_api import expect

from aggregator.programs.load_control.live.programme import LoadControl
from edge_agent.home.settings import PageSettings
from edge_agent.runtime.page.certificate import tls_context
from fleet_sim.live_fleet import live_fleet, summer_world
from fleet_sim.support.scratch import free_port
from hearth_runtime.slots import system_clock
from protocol.trust.identity import join
from protocol.trust.invitation import Invitation
from tests.aggregator.web.conftest import PASSWORD
from tests.support.resident_page import resident_page
from tests.support.secured import SecuredFleet
from tests.support.system import call_script

expect.set_options(timeout=30_000)
PRESS_TWICE = """button => {
    const wereSent = [];
    addEventListener("submit", (event) => wereSent.push(!event.defaultPrevented));
    button.click();
    button.click();
    return wereSent;
}"""


def press(page, name, role="button"):
    with page.expect_navigation():
        page.get_by_role(role, name=name).first.press("Enter")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url


def figure(page, label):
    return page.locator(".figure", has=page.get_by_text(label, exact=True)).locator("b")


def make_first_account(page, link):
    page.goto(link)
    page.get_by_label("Name").fill("Desk")
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_label("Once more").fill(PASSWORD)
    press(page, "Set the password")


def test_from_sign_in_through_a_shed_to_its_settlement(page):
    with live_fleet(summer_world(12, seed=1, history_days=2), 0) as live:

        def run(minutes):
            live.fleet.run_until(live.fleet.now + timedelta(minutes=minutes))

        run(6)
        make_first_account(page, f"{live.url}/welcome?link={live.accounts.first_link()}")
        press(page, "Sign out")
        page.get_by_label("Name").fill("desk")
        page.get_by_label("Password").fill(PASSWORD)
        press(page, "Sign in")
        expect(figure(page, "Homes online")).to_have_text("12")

        press(page, "Plan an event", "link")
        press(page, "Shed", "link")
        page.get_by_label("Reduction").fill("lots")
        page.get_by_label("Length").fill("15")
        page.get_by_label("Recovery").fill("10")
        press(page, "Preview")
        expect(page.get_by_role("alert")).to_contain_text("Reduction (kW): needs a number")
        expect(page.get_by_label("Length")).to_have_value("15")
        page.get_by_label("Reduction").fill("1")
        page.get_by_label("Start").press_sequentially("0102")
        page.get_by_role("button", name="Preview").click()
        expect(page.get_by_label("Start")).to_be_focused()
        page.get_by_label("Start").fill("2030-01-02T03:00")
        page.get_by_label("Start").clear()
        press(page, "Preview")
        with page.expect_navigation():
            page.get_by_label("Reduction").press("Enter")
        page.get_by_label("Reduction").fill("2,0")
        press(page, "Confirm")
        expect(page.get_by_role("alert")).to_contain_text("Nothing has started")
        expect(page.get_by_role("heading", name="Preview")).to_contain_text("Shed 2")
        expect(page.get_by_label("Preview")).to_contain_text("from their setpoints")
        assert not live.fleet.aggregator.programmes.of(LoadControl).records
        press(page, "Confirm")

        run(10)
        expect(page.get_by_role("heading", level=1)).to_contain_text("Running")
        run(30)
        expect(page.get_by_label("Settlement")).to_contain_text("paid to")
        assert float(figure(page, "Delivered").inner_text()) > 1
        with page.expect_download() as download:
            page.get_by_role("link", name="Download as CSV").click()
        rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
        paid = float(page.get_by_label("Settlement").locator("b").inner_text())
        assert paid > 0
        assert round(sum(float(row["payment"]) for row in rows), 4) == paid
        for name in rows[0]["home"], "Homes", "Models", "Access", "Events":
            press(page, name, "link")
    expect(page.get_by_text("No answer from the server")).to_be_visible()


def test_a_home_is_invited_and_its_residents_opt_out_reaches_the_console(page, secured, tmp_path):
    made = call_script(
        "hearth-aggregator", "sign-in-link", "desk", "--role", "operator", "--data-dir", secured.data_dir, cwd=tmp_path
    )
    page.goto(next(word for word in made.stdout.split() if word.startswith("http")))
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_label("Once more").fill(PASSWORD)
    press(page, "Set the password")
    expect(page.get_by_role("heading", name="Add your first home")).to_be_visible()
    press(page, "Invite a home", "link")
    page.get_by_label("Name").fill("maple")
    press(page, "Make the invitation")
    invitation = Invitation.parse(page.locator("pre").inner_text().split()[-1])
    page.reload()
    home = secured.gateway("maple", join(invitation, tmp_path / "identity"))
    press(page, "Overview", "link")

    with resident_page(home, tmp_path / "maple") as url:
        expect(figure(page, "Homes online")).to_have_text("1")
        expect(page.get_by_text("Opted out")).to_have_count(0)
        (resident := page.context.new_page()).goto(url)
        press(resident, "Leave me out today")
        expect(page.get_by_role("listitem").filter(has_text="maple")).to_contain_text("Opted out")
    press(page, "maple", "link")
    page.get_by_text("Revoke this home").click()
    press(page, "Revoke maple")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Revoked")
    assert secured.call("GET", "/homes/maple")["revoked"]

    press(page, "Access", "link")
    page.get_by_label("Person's name").fill("desk")
    press(page, "Make a sign-in link")
    link = page.locator("pre").inner_text()
    page.reload()
    assert "You will be an operator" in page.request.get(link).text()

    secured.call("POST", "/tokens", {"name": "b"})
    page.get_by_label("Token's name").fill("a")
    # The first answer is still on its way when the button is pressed again.
    with page.expect_navigation():
        were_sent = page.get_by_role("button", name="Make a token").evaluate(PRESS_TWICE)
    assert were_sent == [True, False]
    expect(page.get_by_text("Copy the token a now")).to_be_visible()
    press(page, "Remove a")
    page.get_by_role("button", name="Remove b").hover()
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    press(page, "Access", "link")
    assert [each["name"] for each in secured.call("GET", "/tokens")] == ["b"]


def test_beyond_loopback_the_console_speaks_tls_and_the_first_link_works_once(page, tmp_path, caplog):
    tls_context(PageSettings(), tmp_path, tmp_path, system_clock())
    url = f"https://127.0.0.1:{(port := free_port())}"
    files = f'certificate = "{tmp_path}/page-certificate.pem"\nkey = "{tmp_path}/page-key.pem"'
    with closing(SecuredFleet(tmp_path, f'[console]\nurl = "{url}"\nlisten = "127.0.0.1"\nport = {port}\n{files}\n')):
        make_first_account(page, link := re.search(rf"{url}/welcome\S+", caplog.text)[0])
        assert [(cookie["secure"], cookie["httpOnly"]) for cookie in page.context.cookies()] == [(True, True)]
        assert page.goto(link).status == 403
