"""A resident who sets a home up in Chromium, at a phone's size."""

import re
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.system import QUIET_BROWSER, program

WIDTH = 390


@contextmanager
def phone(url):
    """Fails if a page has an error, breaks its own policy, or asks for anything outside `url`."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET_BROWSER)
        page, faults = browser.new_page(viewport={"width": WIDTH, "height": 800}), []
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.goto(url)
        yield page
        assert faults == []


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name, exact=True).or_(page.get_by_role("link", name=name, exact=True)).click()
    assert page.evaluate("document.documentElement.scrollWidth") <= WIDTH, page.url


def answer_screens(page, answers, look=lambda: None):
    """By each screen's heading, the answers by words of their questions. `look` is called on each filled screen."""
    for _ in range(25):
        if (heading := page.locator("h1").inner_text()) == "Your answers":
            return
        for words, answer in answers.get(heading, {}).items():
            item = page.locator(".item").filter(has=page.locator("legend, .field > label", has_text=re.compile(words)))
            expect(item).to_have_count(1, timeout=30_000)
            if not item.locator("fieldset").count():
                item.locator("input:not([type=hidden])").fill(answer)
            elif not (option := item.get_by_label(answer)).is_checked():
                with page.expect_response("**/set-up") as preview:
                    option.check()
                preview.value.finished()
        look()
        press(page, "Continue")
    raise AssertionError(page.inner_text("main"))


def save_and_check(page):
    press(page, "Save and check")
    expect(page.get_by_role("button", name="Check again")).to_be_visible(timeout=120_000)
    assert page.locator("h1").inner_text() == "Your home has passed the check", page.inner_text("main")
