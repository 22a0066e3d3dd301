"""An outside forecast, or one from an array's geometry, is used while it beats the gateway's own."""

from contextlib import closing

import numpy as np
import pytest
from pydantic import ValidationError

from edge_agent.forecast.pv_choice import PvChoice
from edge_agent.store import Store
from edge_agent.store.recorder import IntervalRecord
from hearth_runtime.slots import slot_of
from hearth_runtime.sqlite.database import IN_MEMORY
from tests.support.feeds import at
from tests.support.homes import home_settings

FIRST = slot_of(at("2027-06-01"))
ROOF, PLACE = {"kind": "pv", "peak_kw": 5}, {"latitude": 52, "longitude": 0}


def sunny_kw(first, count=192):
    return np.maximum(-4 * np.cos(np.arange(first, first + count) * np.pi / 48), 0)


class Service:
    """Its forecast is `share` of the truth. Once an hour has begun, it knows better."""

    def __init__(self, share):
        self.share, self.slot = share, FIRST

    def pv_kw(self, first, count):
        return sunny_kw(first, count) * np.where(np.arange(first, first + count) < self.slot + 4, 1, self.share)


class Array:
    """The gateway's own forecast is 0.8 of the truth."""

    def __init__(self, store, share):
        self.store, self.service, self.slot = store, Service(share), FIRST
        self.restart()

    def restart(self, entity="sensor.pv"):
        home = home_settings(devices={"roof": ROOF | {"forecast": entity}})
        self.choice = PvChoice("roof", home, self.store, {entity: self.service})

    def share_used(self):
        self.service.slot = self.slot
        return round(self.choice.coming_kw(self.slot, 0.8 * sunny_kw(self.slot), None)[96:].max() / 4, 2)

    def live(self, days, cap_kw=np.inf):
        for _ in range(24 * days):
            self.share_used()
            records = [
                IntervalRecord(
                    900 * at, 900 * at + 900, {"roof": -min(kw, cap_kw)}, {"roof/level": 1.0} if kw > cap_kw else {}
                )
                for at, kw in enumerate(sunny_kw(self.slot, 4).tolist(), self.slot)
            ]
            self.store.add_records(records, False)
            self.slot += 4


@pytest.fixture
def store():
    with closing(Store(IN_MEMORY)) as opened:
        yield opened


def test_a_forecast_is_the_start_and_is_judged_as_it_stood_beforehand_even_after_a_restart(store):
    array = Array(store, 0.5)
    assert array.share_used() == 0.5
    array.live(2)
    assert array.share_used() == 0.8
    array.restart()
    assert array.share_used() == 0.8
    assert "sensor.pv was off by 1.43 kW, and the gateway's own by 0.57 kW" in array.choice.verdict(array.slot).words
    array.service.share = 1.1
    array.live(7)
    assert array.share_used() == 1.1


def test_a_forecast_that_is_added_to_a_known_array_must_first_earn_its_place(store):
    (array := Array(store, 0.9)).live(4)
    array.restart("sensor.other")
    assert array.share_used() == 0.8
    array.live(2)
    assert array.share_used() == 0.9


def test_a_capped_array_does_not_favour_the_lower_forecast(store):
    (array := Array(store, 1.1)).live(5, cap_kw=2)
    assert array.share_used() == 1.1


def test_arrays_share_one_entity_by_their_ratings_and_the_own_forecast_fills_its_end(store):
    arrays = {"east": ROOF | {"forecast": "sensor.pv"}, "west": ROOF | {"forecast": ["sensor.pv"], "peak_kw": 15}}
    (service := Service(1)).pv_kw = lambda _, count: np.where(np.arange(count) < 96, 8, np.nan)
    choice = PvChoice("east", home_settings(devices=arrays), store, {"sensor.pv": service})
    assert choice.coming_kw(FIRST, np.ones(192), None)[[95, 96]].tolist() == [2, 1]


@pytest.mark.parametrize(("azimuth", "hours"), [(90, (7, 10)), (180, (11.5, 12.5)), (270, (14, 17))])
def test_a_new_array_with_no_weather_starts_from_its_geometry(store, azimuth, hours):
    home = home_settings(devices={"roof": ROOF | PLACE | {"tilt": 45, "azimuth": azimuth}})
    day_kw = PvChoice("roof", home, store, {}).coming_kw(FIRST, np.zeros(192), None)[:96]
    assert hours[0] < (day_kw.argmax() + 0.5) / 4 < hours[1]
    assert (day_kw[:12].max(), 15 < day_kw.sum() / 4 < 25) == (0, True)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"tilt": 30}, "both tilt and azimuth"),
        ({"tilt": 30, "azimuth": -90}, "0 is north, 90 east, 180 south"),
        ({"tilt": 30, "azimuth": 180}, "tilt needs latitude and longitude"),
        (PLACE, "no effect without tilt"),
        ({"forecast": ["sensor.a", "sensor.a"]}, "twice"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        home_settings(devices={"roof": ROOF | keys})
