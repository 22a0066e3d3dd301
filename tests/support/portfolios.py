"""Small portfolios for `hearth-sim assess`, with a price that is lowest at 03:00 and highest in the evening."""

from datetime import UTC, datetime, timedelta

import numpy as np

from aggregator.compute.workers import IN_PROCESS
from fleet_sim.assessment.assess import assess

START = datetime(2026, 6, 1, tzinfo=UTC)
NOTHING_MORE = {"batteries": 0, "pv": 0, "cars": 0, "heat_pumps": 0}
TARIFF = """[tariff]
import_price = 0.3
export_price = 0.08
periods = [
  { start = "03:00", end = "04:00", import_price = 0.1 },
  { start = "17:00", end = "22:00", import_price = 0.5 },
]
"""


def hours(days, an_hour=1):
    return np.arange(24 * days * an_hour) / an_hour % 24


def load(days, seed=0, an_hour=1):
    hour = hours(days, an_hour)
    return (0.4 + 1.6 * ((hour >= 17) & (hour < 22))) * np.random.default_rng(seed).uniform(0.8, 1.2, len(hour))


def sun(days, peak_kw=5, noon=12, an_hour=1):
    return peak_kw * (1 - ((hours(days, an_hour) - noon) / 5) ** 2).clip(0)


def write_meter(path, columns, an_hour=1):
    """A row with a NaN is left out."""
    rows = [
        ",".join([(START + timedelta(hours=at / an_hour)).isoformat(), *(f"{value:.4f}" for value in row)])
        for at, row in enumerate(zip(*columns.values(), strict=True))
        if np.isfinite(row).all()
    ]
    path.write_text("\n".join([",".join(["time", *columns]), *rows]))
    return path


def home(load_kw, pv_kw=0, group="", kwh=0, curtailable=False, an_hour=1):
    return {"load_kw": load_kw, "pv_kw": pv_kw + 0 * load_kw}, an_hour, f"{group},{kwh},{kwh / 2},{curtailable}"


def write_portfolio(folder, homes, groups="", history_days=2, more=None):
    """The homes are named h0, h1 and so on."""
    rows = ["home,meter,group,battery_kwh,battery_kw,curtailable"]
    for at, (columns, an_hour, cells) in enumerate(homes):
        rows.append(f"h{at},{write_meter(folder / f'h{at}.csv', columns, an_hour).name},{cells}")
    (folder / "homes.csv").write_text("\n".join(rows))
    additions = "".join(f"{key} = {value!r}\n" for key, value in (NOTHING_MORE | (more or {})).items())
    head = f'timezone = "UTC"\nhomes = "homes.csv"\nhistory_days = {history_days}\n'
    (path := folder / "portfolio.toml").write_text(f"{head}{TARIFF}[more]\n{additions}{groups}")
    return path


def assessed(path):
    return assess(path, 1, IN_PROCESS, IN_PROCESS, lambda *_: lambda: None, keeps_series=True)
