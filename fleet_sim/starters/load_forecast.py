"""Trains the starter load forecast on generated homes."""

from datetime import date, timedelta

import numpy as np

from aggregator.learning.load_forecast.network import train_load_forecast
from edge_agent.drivers.simulated.generated import generated_days
from edge_agent.forecast.load import STARTER_FOLDER
from fleet_sim.starters import SEED
from hearth_runtime.slots import SLOTS_A_DAY, Floats, system_clock
from protocol.models.bundles import write_bundle

HOMES, DAYS, PASSES = 120, 24, 10


def varied_load_kw(number: int) -> Floats:
    """A generated home. Most get spells of higher and lower use, as weather and absence give real ones."""
    rng, days = np.random.default_rng([SEED, number]), generated_days(SEED, number)
    minutes_kw = np.concatenate([days(date(2025, 1, 1) + timedelta(number + day)).load_kw for day in range(DAYS)])
    load_kw: Floats = minutes_kw.reshape(DAYS * SLOTS_A_DAY, -1).mean(axis=1)
    for lasting_slots in 8, 100:
        kernel = np.exp(-np.arange(5 * lasting_slots) / lasting_slots)
        spells = np.convolve(rng.normal(size=len(load_kw) + len(kernel) - 1), kernel / np.linalg.norm(kernel), "valid")
        load_kw = load_kw * np.exp(rng.uniform(0, 0.35) * spells)
    return load_kw


def train_load_starter() -> None:
    loads_kw = [varied_load_kw(number) for number in range(HOMES)]
    bundle, is_better = train_load_forecast(loads_kw, None, system_clock().replace(microsecond=0), SEED, PASSES)
    print(bundle.manifest.metrics)
    if not is_better:
        raise SystemExit("the model does not beat the usual day, and was not written")
    manifest = bundle.manifest.model_copy(update={"version": f"starter-{bundle.manifest.sha256[:8]}"})
    write_bundle(bundle.model_copy(update={"manifest": manifest}), STARTER_FOLDER)
