import pytest

from edge_agent.cli.commands.run import EXAMPLE_HOME
from edge_agent.home.settings import HomeSettings
from hearth_runtime.errors import InputError
from hearth_runtime.settings import load_settings
from tests.support.homes import home_settings
from tests.support.plans import TANK

PLUG = {"type": "home_assistant", "power": "sensor.p"}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("capacity_kwh = 10", "capacity_kwh = -1", "devices.battery.capacity_kwh: should be greater than 0"),
        ("capacity_kwh = 10", "", "devices.battery.capacity_kwh: missing"),
        ("import_limit_kw", "import_limit", "grid: unknown key 'import_limit'. Did you mean 'import_limit_kw'"),
        ("Europe/Berlin", "Berlin", "timezone: 'Berlin' is not a time zone"),
        ('kind = "pv"', 'kind = "wind"', "devices.roof: 'kind' is 'wind'"),
        ("min_soc = 0.1", "min_soc = 0.99", "devices.battery: min_soc .* must be below max_soc"),
        ("min_soc = 0.1", "min_soc = 10", "devices.battery.min_soc: should be less than or equal to 1"),
        ("min_soc = 0.1", "min_soc = true", "devices.battery: min_soc takes a value, not true or false"),
        ("peak_kw = 6", "peak_kw = 6,5", "not valid TOML.*line 13"),
        ('end = "22:00"', 'end = "10pm"', r"devices.heating.comfort\[1\].end: '10pm' is not a time of day"),
        ("min_c = 20 ", "min_c = 24 ", r"devices.heating: min_c \(24.0\) must not be above max_c"),
        ("cop = 3.5", "cop = 3.5\nair_kwh_per_k = 1", "devices.heating: give all five building keys or none"),
        ('"07:00"\n', "2026-01-01T07:00:00\n", "devices.car: departure has a date, so plugged_in needs one too"),
        ("import_fee = 0.17", "peak = { tiers = [{ up_to_kw = 2, price = 5 }] }", "tariff.peak: the last tier"),
        ("devices.roof", "devices.grid", "devices: the name 'grid' is reserved"),
    ],
)
def test_a_wrong_setting_names_its_file_and_key(tmp_path, old, new, words):
    (tmp_path / "home.toml").write_text(EXAMPLE_HOME.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"home.toml: {words}"):
        load_settings(tmp_path / "home.toml", HomeSettings)


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"tariff": {"export_price": 0.08, "export_fee": 0.01}}, "export_fee"),
        ({"devices": {"t": TANK | {"last_legionella": "2026-01-01T00:00:00"}}}, "last_legionella"),
        ({"drivers": {"battery": PLUG | {"wired_to": "block"}}}, "wired_to"),
        ({"drivers": {"battery": PLUG | {"writes_a_day": 20}}}, "writes_a_day"),
        ({"drivers": {"battery": PLUG | {"ready_states": ["in"]}}}, "ready_states"),
        ({"drivers": {"grid": PLUG | {"soc": "sensor.s"}}}, "soc"),
    ],
)
def test_a_key_that_has_no_effect_is_refused(tables, key):
    with pytest.raises(ValueError, match=f"{key} has no effect"):
        home_settings(home_assistant={"token": "unused"}, **tables)
