import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.cycle.guard import guard
from edge_agent.snapshot import DeviceState, Measurement, Snapshot
from tests.support.homes import BATTERY, home_settings
from tests.support.messages import NOW

HOME = home_settings(devices={"a": BATTERY, "b": BATTERY}, grid={"import_limit_kw": 6, "export_limit_kw": 2})


def snapshot(meter_kw, soc_a=0.5, soc_b=0.5):
    return Snapshot(
        NOW,
        Measurement(meter_kw),
        {"a": DeviceState(Measurement(0, soc=soc_a)), "b": DeviceState(Measurement(0, soc=soc_b))},
    )


@given(st.floats(-1.9, 5.9), st.tuples(*[st.floats(0.1, 1)] * 2), st.tuples(*[st.floats(-100, 100)] * 2))
def test_no_wish_breaks_a_limit_of_a_battery_or_the_grid(load_kw, socs, wishes_kw):
    permits = guard(HOME, snapshot(load_kw, *socs), dict(zip("ab", wishes_kw, strict=True)))
    for edge in "min_kw", "power_kw", "max_kw":
        powers_kw = [getattr(permits[name], edge) for name in "ab"]
        assert -2 <= load_kw + sum(powers_kw) <= 6
        for soc, power_kw in zip(socs, powers_kw, strict=True):
            assert abs(power_kw) <= 4
            assert 0.1 - 1e-9 <= soc + power_kw * (0.95 if power_kw > 0 else 1 / 0.95) / 60 / 10 <= 1 + 1e-9


def test_a_safe_wish_passes_unchanged():
    permits = guard(HOME, snapshot(1), {"a": 3, "b": -1})
    assert (permits["a"].power_kw, permits["b"].power_kw) == (3, -1)


def test_a_battery_covers_a_load_over_the_import_limit_but_not_from_below_its_minimum():
    assert guard(HOME, snapshot(8), {"a": 4})["a"].power_kw == pytest.approx(-2.05)
    assert guard(HOME, snapshot(8, soc_a=0.05), {"a": 4})["a"].power_kw == 0


@pytest.mark.parametrize(("seen", "wish_kw"), [(snapshot(None), 1), (snapshot(1, None), 1), (snapshot(1), math.nan)])
def test_what_cannot_be_checked_is_not_commanded(seen, wish_kw):
    assert guard(HOME, seen, {"a": wish_kw}) == {}
