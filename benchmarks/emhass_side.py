"""Plans the cases on standard input with EMHASS, one JSON line each way. It runs in EMHASS's own environment."""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path
from typing import Any

import emhass
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

log = logging.getLogger("emhass")
ROOT = Path(emhass.__file__).parent
PATHS = {"root_path": ROOT, "data_path": ROOT / "data", "associations_path": ROOT / "data" / "associations.csv"}


def build(case: dict[str, Any]) -> Any:
    """Its defaults, with the home's devices and no restriction that Hearthgrid does not have."""
    battery, car, job = (case["devices"][name] for name in ("battery", "car", "dishwasher"))
    config = json.loads((ROOT / "data" / "config_defaults.json").read_text()) | {
        "optimization_time_step": 15,
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "maximum_power_from_grid": 1000 * case["grid"]["import_limit_kw"],
        "maximum_power_to_grid": 1000 * case["grid"]["export_limit_kw"],
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_charge_power_max": 1000 * battery["charge_kw"],
        "battery_discharge_power_max": 1000 * battery["discharge_kw"],
        "battery_minimum_state_of_charge": battery["min_soc"],
        "battery_maximum_state_of_charge": battery["max_soc"],
        "nominal_power_of_deferrable_loads": [1000 * car["charge_kw"], [1000 * kw for kw in job["profile_kw"]]],
        "treat_deferrable_load_as_semi_cont": [False, True],
    }
    params = asyncio.run(utils.build_params(PATHS, {"time_zone": "UTC"}, config, log))
    parts = utils.get_yaml_parse(params, log)
    return Optimization(*parts, "buy", "sell", "profit", PATHS, log, num_timesteps=len(case["buy"]))


optimisers: dict[str, Any] = {}
for line in sys.stdin:
    case = json.loads(line)
    battery, car, slots = case["devices"]["battery"], case["devices"]["car"], len(case["buy"])
    # As in its service, the built problem is kept for the next run of the same home.
    key = f"{slots} {battery['capacity_kwh']}"
    optimiser = optimisers[key] = optimisers.get(key) or build(case)
    index = pd.date_range(case["start"], periods=slots, freq="15min")
    table = pd.DataFrame({name: case[name] for name in ("buy", "sell", "pv_kw", "load_kw")}, index)
    began = time.perf_counter()
    result = optimiser.perform_naive_mpc_optim(
        table,
        1000 * table["pv_kw"],
        1000 * table["load_kw"],
        slots,
        soc_init=battery["soc"],
        soc_final=battery["final_soc"],
        def_total_hours=[car["needed_kwh"] / car["efficiency"] / car["charge_kw"], 0],
        def_start_timestep=case["opens"],
        def_end_timestep=case["closes"],
    )
    answer = {
        "seconds": time.perf_counter() - began,
        "grid_kw": (result["P_grid"] / 1000).tolist(),
        "managed_kwh": float((result["P_deferrable0"] + result["P_deferrable1"]).sum() / 4000),
    }
    print(json.dumps(answer), flush=True)
