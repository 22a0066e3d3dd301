import numpy as np
import pytest

from fleet_sim.studies.incentives import history
from fleet_sim.studies.incentives.responders import StubbornHomes
from fleet_sim.studies.incentives.study import learned_from


@pytest.fixture(scope="session")
def trial():
    """Twelve homes, their 150 past events, and a model of them."""
    rng = np.random.default_rng(1)
    homes = StubbornHomes.draw(12, rng)
    homes.attention[:] = np.arange(12) > 0
    past = history.trial(homes, history.scattered(history.FIRST_DAY, 150, homes.usual_kw, rng), rng)
    return homes, past, learned_from(past, seed=1, steps=800)
