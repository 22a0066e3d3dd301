"""A real gateway, and a plain client that plays its aggregator."""

import numpy as np
import pytest

from edge_agent.programs.pricing.program import HomePricing
from tests.support.homes import RunningHome
from tests.support.messages import MINUTE, NOW
from tests.support.system import eventually

UP, DOWN = "hearthgrid/default/homes/a/up/", "hearthgrid/default/homes/a/down/"


def prices(sequence, *price, start=NOW):
    times = {"start": start.isoformat(), "expires": (start + 15 * MINUTE * len(price)).isoformat()}
    return {"type": "prices", "id": f"p{sequence}", "sequence": sequence, "price": price} | times


@pytest.fixture
def join(broker, connect, tmp_path):
    homes, aggregator = [], connect(broker, UP + "+")

    def join_fleet(dynamic_prices=True, **tables):
        membership = {"broker": str(broker), "home": "a", "dynamic_prices": dynamic_prices}
        homes.append(home := RunningHome(tmp_path, aggregator=membership, **tables))
        assert home.gateway.uplink.link.ready.wait(30)
        home.run(2)
        return home, aggregator

    yield join_fleet
    homes[0].stop()


def planned_prices(home, aggregator, signal):
    aggregator.publish(DOWN + "prices", signal)
    published = home.gateway.program(HomePricing)
    eventually(lambda: published.signal is not None and published.signal.id == signal["id"], home.exchange)
    return home.gateway.decider.outlook.horizon.import_price


def test_a_member_plans_against_published_prices_with_its_fees_and_falls_back_when_they_end(join):
    home, aggregator = join(tariff={"export_price": 0, "import_fee": 0.1, "tax_rate": 0.5})
    assert eventually(lambda: aggregator.messages(UP + "state"))[0]["health"]["dynamic_prices"]
    assert home.command_kw > 1
    assert planned_prices(home, aggregator, prices(1, 0.9, 0.1))[:2] == pytest.approx([1.5, 0.3])
    assert home.command_kw < 0
    home.run(30)
    assert home.gateway.decider.outlook.horizon.import_price[0] == pytest.approx(0.3)
    assert home.gateway.decider.outlook.horizon.import_price[2] == pytest.approx(0.75)


def test_a_slot_that_has_begun_keeps_its_price_also_across_a_restart(join):
    home, aggregator = join()
    planned_prices(home, aggregator, prices(1, 0.2, 0.2, 0.2))
    assert planned_prices(home, aggregator, prices(2, 0.9, 0.8, 0.7))[:3] == pytest.approx([0.2, 0.8, 0.7])
    home.stop()
    home.start()
    assert home.gateway.uplink.link.ready.wait(30)
    later = prices(3, 0.5, 0.5, start=NOW + 15 * MINUTE)
    assert planned_prices(home, aggregator, later)[:3] == pytest.approx([0.2, 0.5, 0.5])
    aggregator.publish(DOWN + "prices", prices(2, 0.0, 0.0))
    eventually(lambda: home.gateway.uplink.link.refusals.counts() == {"late": 1}, home.exchange)


def test_a_home_that_has_not_joined_refuses_prices(join):
    home, aggregator = join(dynamic_prices=False)
    aggregator.publish(DOWN + "prices", prices(1, 0.9, 0.9))
    eventually(lambda: home.gateway.uplink.link.refusals.counts() == {"unknown_type": 1}, home.exchange)
    assert np.isclose(home.gateway.decider.outlook.horizon.import_price[0], 0.1)


def test_no_command_outlasts_the_prices_if_the_gateway_dies(join):
    home, aggregator = join()
    planned_prices(home, aggregator, prices(1, 0.01))
    home.run(12)
    assert home.command("battery").expires == NOW + 15 * MINUTE
