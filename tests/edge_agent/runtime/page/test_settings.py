"""Changing the settings on the page, and what that may not do."""

import re
import threading
import tomllib
from contextlib import closing
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from edge_agent.drivers.control.journal import Hold, Journal
from edge_agent.home.settings import HomeSettings
from edge_agent.runtime import daemon
from edge_agent.runtime.page.exchange import PageExchange
from edge_agent.setup.edit_guard import FILE_KEYS
from edge_agent.setup.hidden_secrets import hide, is_secret_key, restore
from edge_agent.setup.settings_file import SettingsFile
from hearth_runtime.errors import InputError
from hearth_runtime.secret import Secret
from tests.support.hybrid_inverter import InverterOverHttp
from tests.support.set_up_page import fields_in, page_of, words_in
from tests.support.system import ROOT, eventually

SECRET = "s3cret-of-the-owner"
HOME = f"""\
# Our house.
timezone = "UTC"

[home_assistant]
url = "URL"
token = "{SECRET}"  # made in May

[tariff]
import_price   =   0.30  # from the bill
export_price = 0.1

[devices.battery]
kind = "battery"
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
min_soc = 0.1

[drivers.grid]
type = "home_assistant"
power = "sensor.inverter_grid"

[drivers.battery]
type = "home_assistant"
power = "sensor.inverter_battery"
soc = "sensor.inverter_soc"
"""
NOWHERE, ELSEWHERE = "http://127.0.0.1:9", "http://127.0.0.1:19"
BROKER = '[mqtt]\nbroker = "mqtt://127.0.0.1:9"\nusername = "home"\npassword = { file = "mqtt-password" }\n'


@pytest.fixture
def file(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "home.toml").write_text(HOME.replace("URL", NOWHERE) + BROKER)
    return SettingsFile(tmp_path / "home.toml", tmp_path / "data")


@pytest.fixture
def visitor(file, tmp_path):
    with page_of(tmp_path, runs_gateway=False) as visitor:
        yield visitor
    assert SECRET not in "".join(visitor.pages)


def edit(file, old, new, trusted=()):
    version = file.read()
    assert old in version.text
    return file.save_text(version.text.replace(old, new, 1), version.stamp, trusted)


def test_a_value_changes_only_its_own_line_takes_effect_and_can_be_taken_back(tmp_path):
    with closing(InverterOverHttp()) as ha:
        (path := tmp_path / "home.toml").write_text(before := HOME.replace("URL", ha.url))
        with page_of(tmp_path) as visitor:
            eventually(lambda: visitor.exchange.view)
            form = visitor.get("/settings-values?of=tariff")
            saved = visitor.waited(visitor.send_form(form, "settings-values", {"tariff.import_price": "0,35"}))
            assert (path.read_text(), "Saved." in saved.text) == (before.replace("0.30", "0.35"), True)
            assert visitor.exchange.view.home.tariff.import_price == 0.35
            visitor.waited(visitor.send_form(saved, "settings-undo"))
            assert (path.read_text(), visitor.exchange.view.home.tariff.import_price) == (before, 0.3)


def test_settings_that_cannot_be_loaded_are_mended_on_the_page(tmp_path):
    with closing(InverterOverHttp()) as ha:
        good = HOME.replace("URL", ha.url)
        (tmp_path / "home.toml").write_text(good.replace("= 0.1\n", "= 0,1\n", 1))
        with page_of(tmp_path) as visitor:
            eventually(lambda: visitor.exchange.fault)
            assert re.search("cannot start.*Write decimals with a point.*Mend the", words_in(visitor.get("/plan")))
            editor = visitor.get("/settings-text")
            mended = fields_in(editor.text)["text"].replace("0,1", "0.1").replace("\n", "\r\n")
            assert "Saved." in visitor.waited(visitor.send_form(editor, "settings-text", {"text": mended})).text
    assert ((tmp_path / "home.toml").read_text(), SECRET in "".join(visitor.pages)) == (good, False)


def test_an_unforeseen_fault_at_the_start_leaves_the_page_up_and_is_tried_again(monkeypatch):
    monkeypatch.setattr(daemon, "RETRY_SECONDS", 0)
    monkeypatch.setattr(daemon, "STEP_SECONDS", 0)
    stop, exchange, shown = threading.Event(), PageExchange(), []
    exchange.url = NOWHERE
    monkeypatch.setattr(exchange, "prepare_start", lambda: shown.append(exchange.fault))

    def run():
        if len(shown) == 2:
            stop.set()
        raise OverflowError(SECRET)

    # At a stop it is passed on, so that the app's start script releases the devices.
    with pytest.raises(OverflowError):
        daemon.run_with_page(stop, exchange, run, may_wait=True)
    assert [("unforeseen" in fault, SECRET in fault) for fault in shown] == [(True, False)] * 2


def test_a_gateway_that_cannot_start_names_what_it_still_holds_and_the_editor_says_why(file, visitor, tmp_path):
    Journal(tmp_path / "data").note("switch.tank", Hold(normal=(0,)))
    file.path.write_text(f"{(good := file.path.read_text())}=")
    assert "switch.tank" not in visitor.get("/settings").text
    file.path.write_text(good)
    visitor.exchange.fault = "no driver is set for tank"
    assert re.search("may not be in their normal mode.*: switch.tank", words_in(visitor.get("/settings")))
    assert "no driver is set for tank" in visitor.get("/settings-text").text


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [("= 10", "= 9,6", "capacity_kwh = 9,6"), ('"(hidden 1)"  # made in May', SECRET, "token = (hidden)")],
)
def test_the_line_that_is_not_toml_is_quoted_without_its_secret(visitor, old, new, line):
    editor = visitor.get("/settings-text")
    refused = visitor.send_form(editor, "settings-text", {"text": fields_in(editor.text)["text"].replace(old, new)})
    assert f"<code>{line}</code>" in refused.text


def test_percent_flags_and_empty_fields(file, visitor):
    typed = {
        "devices.battery.min_soc": "",
        "devices.battery.reserve_soc": "15 %",
        "devices.battery.export_to_grid": None,
    }
    visitor.send_form(visitor.get("/settings-values?of=devices.battery"), "settings-values", typed)
    sizes = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}
    assert file.read().table["devices"]["battery"] == sizes | {"reserve_soc": 0.15, "export_to_grid": False}
    visitor.send_form(visitor.get("/settings-values?of=grid"), "settings-values", {"grid.fuse_a": "25"})
    assert file.read().table["grid"] == {"fuse_a": 25}


@pytest.mark.parametrize(
    ("name", "typed", "words"),
    [
        ("tariff.import_price", "32", "Write 0.32"),
        ("tariff.import_price", "", "needs an answer"),
        ("devices.battery.reserve_soc", "0,2", "Write 20 for 20%"),
        ("devices.battery.capacity_kwh", "-1", "stores, in kWh: should be greater"),
        ("devices.battery.capacity_kwh", "", "missing"),
        ("devices.battery.min_soc", "120", "from 0 to 100"),
        ("devices.battery.charge_kw", "much", "needs a number"),
    ],
)
def test_a_refused_value_stays_in_its_field_and_out_of_the_file(file, visitor, name, typed, words):
    before, form = file.path.read_text(), visitor.get(f"/settings-values?of={name.rpartition('.')[0]}")
    refused = visitor.send_form(form, "settings-values", {name: typed})
    assert (words in words_in(refused), fields_in(refused.text)[name], file.path.read_text()) == (True, typed, before)


@pytest.mark.parametrize(("currency", "written"), [("EUR", None), ("HUF", 8)])
def test_cents_are_refused_for_a_price_that_had_no_value_yet(file, visitor, currency, written):
    edit(file, "export_price = 0.1", f'currency = "{currency}"')
    visitor.send_form(visitor.get("/settings-values?of=tariff"), "settings-values", {"tariff.export_price": "8"})
    assert file.read().table["tariff"].get("export_price") == written


@pytest.mark.parametrize("path", ["settings-values?of=tariff", "settings-text"])
def test_a_form_from_before_the_last_change_is_refused(file, visitor, path):
    form = visitor.get(f"/{path}")
    file.path.write_text(by_hand := file.path.read_text().replace("0.30", "0.40"))
    refused = visitor.send_form(form, path.partition("?")[0], {"tariff.export_price": "0.2"})
    assert ("have changed since" in refused.text, "0.4" in refused.text, file.path.read_text()) == (True, True, by_hand)


def test_a_secret_that_was_typed_into_a_refused_text_does_not_come_back(visitor):
    editor = visitor.get("/settings-text")
    typed = fields_in(editor.text)["text"].replace("(hidden 1)", SECRET).replace("= 10", "= ten")
    refused = visitor.send_form(editor, "settings-text", {"text": typed})
    again = visitor.send_form(refused, "settings-text", {"text": fields_in(refused.text)["text"].replace("ten", "9")})
    assert ("= ten" in refused.text, "Type the secret again" in again.text) == (True, True)


@pytest.mark.parametrize(
    "line",
    [
        'token = "S"',
        "token='S'",
        '"token" = """\nS"""',
        "password = '''S\nS'''",
        'password = "a\\"S"',
        'token = { text = "S" }',
        'home_assistant = { url = "http://h", token = "S" }',
        'weather.api_key = "S"',
        '[mqtt.password]\ntext = "S"',
        '# token = "S"',
        "# the old password: S",
        'tokn = "S"',
        'pasword = "S"',
        "token = S S",
        'token = "S',
        "token = “S”",
        'token =\n"S"',
        'broker = "mqtt://me:S@host"',
        'url = "eyJhbGciOiJIUzI1NiJ9.S"',
    ],
)
def test_a_secret_is_hidden_however_it_is_written_and_comes_back_whole(line):
    text = re.sub(r"\bS\b", SECRET, f"a = 1\n{line}\nb = 2\n")
    hidden, secrets = hide(text)
    assert (SECRET in text, SECRET in hidden, hidden.endswith("\nb = 2\n")) == (True, False, True)
    assert restore(hidden, secrets) == text


@pytest.mark.parametrize("name", ["germany", "britain", "australia"])
def test_nothing_else_is_hidden(name):
    assert hide((ROOT / "examples" / f"{name}.toml").read_text("utf-8"))[1] == []


def test_a_secret_that_cannot_be_hidden_keeps_the_text_from_being_shown(file, visitor):
    file.path.write_text(file.path.read_text().replace("token =", '"\\u0074\\u006f\\u006b\\u0065\\u006e" ='))
    assert visitor.get("/settings-text").status_code == 409


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (NOWHERE, ELSEWHERE, "not sent to a new address"),
        (f'url = "{NOWHERE}"', "", "not sent to a new address"),
        ("mqtt://127.0.0.1:9", "mqtt://127.0.0.1:19", "not sent to a new address"),
        ('"home"', '"(hidden 1)"', "cannot be moved"),
        ('"UTC"', '"""\ntoken = "(hidden 1)"\n"""', "cannot be moved"),
        ("# Our house.", "# (hidden 1)", "Leave .hidden 1. where it was"),
        ("[mqtt]", f'[weather]\nurl = "{ELSEWHERE}"\napi_key = "(hidden 1)"\n[mqtt]', "cannot be moved"),
        ('"(hidden 1)"', '{ file = "mqtt-password" }', "new file or variable"),
        ('"(hidden 1)"', '{ env = "SUPERVISOR_TOKEN" }', "new file or variable"),
        ("[tariff]", '[tariff]\nprices_file = "mqtt-password"', "new file or variable"),
        ("[mqtt]", '[weather]\nfile = "mqtt-password"\n[mqtt]', "new file or variable"),
        ('"home_assistant"\npower = "sensor.inverter_grid"', '"dsmr"\nport = "mqtt-password"', "serial port"),
        ("[mqtt]", '[drivers.battery.modes]\nnormal = [{ service = "hassio.addon_stop" }]\n[mqtt]', "the action"),
        ("[mqtt]", '[page]\nhost = "0.0.0.0"\n[mqtt]', "who can open this page"),
    ],
)
def test_an_edit_cannot_reach_beyond_the_home(file, old, new, words):
    before = file.path.read_text()
    with pytest.raises(InputError, match=words) as refusal:
        edit(file, old, new)
    assert (file.path.read_text(), SECRET in str(refusal.value)) == (before, False)


def test_a_secret_cannot_carry_keys_past_the_guard(file):
    edit(
        file, "[mqtt]", "[weather]\nlatitude = 1\nlongitude = 1\napi_key = '''\n[page]\nhost = '0.0.0.0'\n#'''\n[mqtt]"
    )
    with pytest.raises(InputError, match="does not fit"):
        edit(file, "api_key =", "# api_key =")


def test_a_new_address_takes_a_new_secret_or_one_that_the_host_gives_for_it(file):
    edit(file, f'{NOWHERE}"\ntoken = "(hidden 1)', f'{ELSEWHERE}"\ntoken = "another')
    assert tomllib.loads(file.path.read_text())["home_assistant"] == {"url": ELSEWHERE, "token": "another"}
    given = {"home_assistant": {"url": NOWHERE, "token": {"env": "GIVEN"}}}
    with pytest.raises(InputError, match="new address"):
        edit(file, '"(hidden 1)"', '{ env = "GIVEN" }', [given])
    assert edit(file, f'{ELSEWHERE}"\ntoken = "(hidden 1)"', f'{NOWHERE}"\ntoken = {{ env = "GIVEN" }}', [given])


def test_what_the_owner_has_changed_by_hand_is_not_taken_back(file):
    file.save_values({("grid", "fuse_a"): 25})
    assert file.can_undo()
    file.path.write_text(file.path.read_text().replace(SECRET, "renewed"))
    with pytest.raises(InputError, match="no earlier version"):
        file.undo(file.read().stamp)


def test_the_guard_knows_each_key_that_holds_a_secret_or_a_path():
    keys, seen = {Secret: set(), Path: set()}, set()

    def walk(annotation, key=""):
        if annotation in (Secret, Path):
            keys[annotation].add(key)
        if isinstance(annotation, type) and issubclass(annotation, BaseModel) and annotation not in seen:
            seen.add(annotation)
            for name, field in annotation.model_fields.items():
                walk(field.annotation, name)
        for part in get_args(annotation):
            walk(part, key)

    walk(HomeSettings)
    assert {"prices_file", "model"} <= keys[Path] <= set(FILE_KEYS)
    # The broker's user name is a secret's kind only so that it can be kept in a file.
    assert [key for key in keys[Secret] if not is_secret_key(key)] in ([], ["username"])
