import numpy as np
import pytest

from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from tests.support.homes import BATTERY, RunningHome
from tests.support.messages import NOW


@pytest.mark.parametrize(("second_day", "last_soc"), [(0.9, 1.0), (0.05, 0.1)])
def test_the_first_day_leaves_in_store_what_the_second_makes_worthwhile(tmp_path, second_day, last_soc):
    prices = PriceSeries(slot_of(NOW), np.repeat([0.3, second_day], [96, 200]))
    home = RunningHome(tmp_path, prices=prices, devices={"battery": BATTERY | {"soc": 0.5, "wear_cost": 0.02}})
    home.run(1)
    plan = home.gateway.decider.plan
    assert (plan.whole.horizon.hours.sum(), plan.whole.horizon.hours.max(), len(plan.grid_kw)) == (48, 1, 96)
    assert plan.devices["battery"].level[-1] == pytest.approx(last_soc)
