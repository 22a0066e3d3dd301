"""What a home with `share_load = false` tells its aggregator."""

from contextlib import closing
from unittest import mock

import numpy as np
import pytest

from aggregator.fleet.held_offer import HeldOffer
from aggregator.programs.dispatch.allocation import Ask, allocation
from aggregator.programs.dispatch.problem import flexibility
from edge_agent.cycle.gateway import Gateway
from edge_agent.forecast.outlook import Outside
from edge_agent.home.controls import STEERING, Controls
from edge_agent.home.settings import HomeSettings
from edge_agent.home.tariff import TariffPrices
from edge_agent.programs.dispatch.program import HomeDispatch
from edge_agent.snapshot import IntervalRecord, Measurement
from edge_agent.store import Store
from energy_data.prices import PriceSeries
from hearth_runtime.slots import SLOT_SECONDS, slot_of
from hearth_runtime.sqlite.database import IN_MEMORY
from protocol.messages import Offer, Schedule
from tests.support.messages import NOW, schedule

BATTERY = {"kind": "battery", "capacity_kwh": 20, "charge_kw": 5, "discharge_kw": 5}
LOAD_KW = 0.5 + 0.35 * np.sin(np.arange(96) / 5)
PRICES = PriceSeries(slot_of(NOW), np.array([0.4] * 80 + [0.1] * 120))


def sent(share_load, controls=STEERING, troubles=(), signal=None, **membership):
    """By type, after a first cycle. The battery covers a load that has been the same each day, and then charges."""
    joined = {"broker": "mqtt://127.0.0.1:9", "home": "a", "share_load": share_load} | membership
    home = HomeSettings.model_validate(
        {"timezone": "UTC", "devices": {"battery": BATTERY}, "tariff": {"export_price": 0}, "aggregator": joined}
    )
    read = {"grid": Measurement(LOAD_KW[0]), "battery": Measurement(0.0, soc=0.8)}
    link, starts = mock.Mock(**{"refusals.counts.return_value": {}}), int(NOW.timestamp()) - 3 * 86400
    history = [
        IntervalRecord(starts + at * SLOT_SECONDS, starts + (at + 1) * SLOT_SECONDS, {"grid": kw, "load": kw})
        for at, kw in enumerate(np.tile(LOAD_KW, 3).tolist())
    ]
    with closing(Store(IN_MEMORY)) as store:
        outside = Outside(TariffPrices(home.tariff, PRICES, home.zone))
        gateway = Gateway(home, mock.Mock(read=lambda _: read), outside, store, NOW, lambda *_: link)
        gateway.save(history)
        gateway.set_controls(controls)
        gateway.troubles = troubles
        gateway.program(HomeDispatch)._signal = signal
        gateway.cycle(NOW)
    return {call.args[1].type: call.args[1] for call in link.publish.call_args_list}


def best_likeness(offer):
    """Of the load, while the battery covers it, to any series of powers, or to the meter's less that series."""
    parts = offer, *offer.storages, *offer.learned.values()
    names = "planned_kw", "down_kw", "up_kw", "uncertainty_kw"
    series = np.array([getattr(part, name) for part in parts for name in names if hasattr(part, name)])
    guesses = np.vstack([series, offer.planned_kw - series])[:, 1:80]
    return max((abs(np.corrcoef(kw, LOAD_KW[1:80])[0, 1]) for kw in guesses if np.ptp(kw) > 1e-6), default=0)


@pytest.mark.parametrize("options", [{}, {"flexibility": "learned"}, {"controls": Controls()}])
def test_no_offer_shows_the_load_forecast(options):
    whole, private = (sent(share_load, **options)["offer"] for share_load in (True, False))
    assert best_likeness(whole) > 0.95
    assert best_likeness(private) < 0.1
    assert Offer.model_validate_json(private.model_dump_json()) == private


def test_its_ranges_promise_no_more_than_the_true_ones_and_can_be_dispatched():
    whole, private = (sent(share_load)["offer"] for share_load in (True, False))
    assert private.planned_kw == whole.planned_kw
    for name, step in ("down_kw", 2), ("up_kw", 2), ("below_kwh", 1), ("above_kwh", 1):
        held_back = np.subtract(getattr(whole.storages[0], name), getattr(private.storages[0], name))
        assert -0.01 <= held_back.min() <= held_back.max() <= step + 0.01
    assert all(kwh.is_integer() for kwh in (*private.storages[0].below_kwh, *private.storages[0].above_kwh))
    home = flexibility(HeldOffer.of(private), private.planned_kw[0], NOW)
    max_kw = np.array([-3.0] * 4 + [np.inf] * 92)
    found = allocation([home], Ask(np.full(96, -np.inf), max_kw, np.zeros(96)))
    assert found.grid_kw[0, :4] == pytest.approx(-3)


def test_its_warnings_give_no_power():
    troubles = ("battery 2: it was told +5.0 kW, and stayed at -0.4 kW for 3 hours",)
    whole, private = (sent(share_load, troubles=troubles)["state"].health.warnings for share_load in (True, False))
    assert (whole, private) == (troubles, ("battery 2: it was told … kW, and stayed at … kW for 3 hours",))


def test_a_home_that_only_watches_tells_no_more_in_declining_a_schedule_than_in_its_offer():
    messages = sent(False, Controls(), signal=Schedule.model_validate(schedule("event", 1, max_kw=0.8)))
    assert messages["reply"].expected_kw == messages["offer"].planned_kw
    assert len(set(messages["reply"].expected_kw[1:])) == 1
