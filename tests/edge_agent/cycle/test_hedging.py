from dataclasses import replace

import numpy as np
import pytest

from edge_agent.cycle.hedging import hedged
from edge_agent.devices.battery import Battery
from tests.support.plans import plan

BATTERY = {"kind": "battery", "capacity_kwh": 12, "charge_kw": 12, "discharge_kw": 12, "soc": 0, "final_soc": 0}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1}


@pytest.mark.parametrize(("dear", "bought_kwh"), [(0.11, 2), (0.25, 6), (1.0, 8)])
def test_it_buys_up_to_where_the_chance_of_needing_a_kwh_pays_for_it(dear, bought_kwh):
    # The newsvendor's problem: the next hour needs 2, 4, 6 or 8 kWh, and a kWh left over is worth nothing.
    made = plan({"b": BATTERY}, [0.1, dear], load_kw=np.array([0, 5]), minutes=60)
    uncertain = replace(
        made, horizon=replace(made.horizon, surprises_kw=np.array([[0.0, kw] for kw in (-3, -1, 1, 3)]))
    )
    levels = hedged(uncertain, {"b": Battery(**BATTERY)}, None).devices["b"].charge_levels
    assert made.devices["b"].power_kw[0] == pytest.approx(5)
    assert 12 * levels.buy_up_to == pytest.approx(bought_kwh, abs=0.3)
