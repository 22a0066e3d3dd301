"""Scenario files, and measured homes in CityLearn's layout."""

import json

from fleet_sim.simulation.scenario import DEMO


def small_demo(folder, homes=3, **replacements):
    text = DEMO.read_text().replace("count = 20", f"count = {homes}")
    for old, new in replacements.values():
        assert old in text
        text = text.replace(old, new)
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


def citylearn_scenario(folder, loads_kw, fleet=""):
    """One home for each year of hourly loads."""
    (folder / "homes").mkdir()
    buildings = {}
    for number, load_kw in enumerate(loads_kw):
        rows = "".join(f"{kw},100\n" for kw in load_kw)
        (folder / "homes" / f"{number}.csv").write_text("non_shiftable_load,solar_generation\n" + rows)
        buildings[f"Building_{number}"] = {
            "energy_simulation": f"{number}.csv",
            "pv": {"attributes": {"nominal_power": 4}},
            "electrical_storage": {"attributes": {"capacity": 6.4, "nominal_power": 5, "efficiency": 0.81}},
        }
    (folder / "homes" / "schema.json").write_text(json.dumps({"buildings": buildings}))
    homes = 'kind = "generated"\ncount = 3', 'kind = "citylearn"\nfolder = "homes"'
    return small_demo(folder, homes=3, source=homes, fleet=("[fleet]", f"[fleet]\n{fleet}"))
