import gettext
import io
from string import Formatter

import pytest
from babel.messages.extract import DEFAULT_KEYWORDS, extract
from babel.messages.pofile import read_po

from edge_agent.runtime.page.language import CODES, DOMAIN, LOCALES, language, language_for
from hearth_runtime.phrases import joined, phrase
from tests.support.system import ROOT

TRANSLATED = [code for code in CODES if code != "en"]


def values_of(template):
    return {(name, spec) for _, name, spec, _ in Formatter().parse(template) if name is not None}


@pytest.fixture(scope="module")
def marked():
    found, keywords = set(), DEFAULT_KEYWORDS | {"phrase": None, "say": None}
    for package in "edge_agent", "hearth_runtime":
        for method, pattern in ("python", "*.py"), ("jinja2", "*.html"):
            for path in (ROOT / package).rglob(pattern):
                if method == "jinja2" or b"phrase" in path.read_bytes():
                    found |= {each[1] for each in extract(method, io.BytesIO(path.read_bytes()), keywords)}
    return found


@pytest.mark.xdist_group("translations")
@pytest.mark.parametrize("code", TRANSLATED)
def test_every_text_is_translated_with_its_values_and_compiled(marked, code):
    with (LOCALES / code / "LC_MESSAGES" / f"{DOMAIN}.po").open("rb") as file:
        texts = {message.id: message.string for message in read_po(file) if message.id}
    compiled = gettext.translation(DOMAIN, LOCALES, [code])
    assert (len(marked) > 300, marked ^ texts.keys()) == (True, set()), "run `make translations`"
    assert [text for text, said in texts.items() if not said or values_of(said) != values_of(text)] == []
    assert [text for text, said in texts.items() if compiled.gettext(text) != said] == []


@pytest.mark.parametrize(
    ("header", "code"),
    [
        ("de-AT,de;q=0.9,en;q=0.8", "de"),
        ("fr-BE, fr;q=0.9, nl;q=0.8, en;q=0.7", "nl"),
        ("en;q=0.5, NL-be", "nl"),
        ("de;q=0, fr", "en"),
        ("deu, *", "en"),
        ("", "en"),
    ],
)
def test_the_browser_chooses_the_language(header, code):
    assert language_for(header).code == code


def test_a_phrase_is_english_until_a_page_says_it_and_a_users_text_stays_as_it_is():
    said = joined(
        [phrase("charging"), phrase("the price is {ratio:.1f} times as high at {time}", ratio=4.5, time="{x}.")]
    )
    assert said == "charging the price is 4.5 times as high at {x}."
    german = language("de").translated(str(ValueError(said)))
    assert ("4,5" in german, "{x}." in german, "price" in german) == (True, True, False)
    assert language("de").translated("charging") == "charging"


@pytest.mark.parametrize(("code", "well"), [("de", "Alles in Ordnung."), ("nl", "Alles is in orde.")])
def test_the_first_page_has_its_reasons_and_numbers_in_the_browsers_language(visit, code, well):
    text = visit()[1].get("/", headers={"Accept-Language": code}).text
    assert [part in text for part in (f'<html lang="{code}"', well, "0,10", "the price")] == [True, True, True, False]
