"""Answers and settings as a newcomer types them."""

import io

import pytest

from edge_agent.cli.files.importing import channels_in
from edge_agent.cli.terminal import Terminal
from edge_agent.home.settings import HomeSettings
from edge_agent.setup.questions import Questions
from hearth_runtime.errors import InputError
from hearth_runtime.settings import ZoneName, load_settings
from tests.support.series_files import read

ASK = Questions(Terminal())


@pytest.mark.parametrize(
    ("question", "typed", "expected"),
    [
        (lambda: ASK.price("Price", None), "0,30", 0.3),
        (lambda: ASK.price("Price", None), "30\ny", 0.3),
        (lambda: ASK.price("Price", None), "6.5\nn", 6.5),
        (lambda: ASK.price("Price", None), "24.5p", 0.245),
        (lambda: ASK.price("Price", None), "30 ct/kWh", 0.3),
        (lambda: ASK.price("Price", None), "cheap\n-1\n3 kW\n€0.30", 0.3),
        (lambda: ASK.share("Tax"), "0.19\n19 %", 0.19),
        (lambda: ASK.count("Phases", 3, 3), "2.5\n1", 1),
        (lambda: ASK.number("The fuse in amperes", None, 6, 1000, "A"), "3x25A", 25),
        (lambda: ASK.number("Its power in kW", None, 0.1, 500, "kW"), "300 W\n5 kWh\n4,6 kW", 4.6),
        (lambda: ASK.typed("Host", None, str, optional=True), "No", None),
        (lambda: ASK.typed("Zone", None, ZoneName), "america/new york", "America/New_York"),
    ],
)
def test_an_answer(monkeypatch, question, typed, expected):
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{typed}\n"))
    assert question() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ('timezone = "Vienna"', "Did you mean 'Europe/Vienna'"),
        ('timezone = "Europe/Berln"', "Did you mean 'Europe/Berlin'"),
        ("timezone = Europe/Berlin", "in quotation marks"),
        ("timezone = “Europe/Berlin”", "straight quotation marks"),
        ('timezone =\N{NO-BREAK SPACE}"UTC"', "no-break"),
        ("import_price = 0,30", "with a point"),
        ("fuse_a = 25 A", "without its unit"),
    ],
)
def test_a_slip_in_the_settings_is_named(tmp_path, line, advice):
    (path := tmp_path / "home.toml").write_text(f"# Home\n{line}\n", "utf-8")
    with pytest.raises(InputError, match=advice):
        load_settings(path, HomeSettings)


def test_history_beyond_the_fuse_is_not_imported(tmp_path):
    home = HomeSettings.model_validate({"timezone": "UTC", "grid": {"fuse_a": 25, "phases": 3}})
    text = "time,kWh\n2025-01-14T00:00Z,400\n2025-01-14T01:00Z,300\n"
    with pytest.raises(InputError, match="350 kW is more than the main fuse"):
        channels_in(tmp_path, read(tmp_path, text), home, None, None)
    assert channels_in(tmp_path, read(tmp_path, text, unit="Wh"), home, None, None)[
        "grid"
    ].values.sum() == pytest.approx(0.7)
