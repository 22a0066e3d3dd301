"""A tender, its instruction and the payment, with real gateways. The same homes alone are the baseline."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from aggregator.programs.events import Events
from aggregator.settings import BidSettings
from aggregator.settlement.service import booked_between
from edge_agent.devices.battery import Battery
from edge_agent.snapshot import GRID
from fleet_sim.simulation.lockstep import lockstep
from fleet_sim.simulation.scenario import Scenario, generated_world
from hearth_runtime.slots import SLOT, SLOT_HOURS
from protocol.messages.load_control import Instruction, Tender

pytestmark = pytest.mark.long
NONE = dict.fromkeys(("pv", "battery", "heat_pump", "chp", "water_heater", "ev", "appliance"), 0)
SOLD = slice(2, 4)


def world_of(homes, day, hour):
    tables = {"timezone": "Europe/Berlin", "tariff": {"import_fee": 0.17}, "history_days": 7, "hours": 2}
    world = generated_world(Scenario(start=day, start_hour=hour, homes=homes, **tables), 1)
    return replace(world, report_seconds=60)


def with_only(device, hour):
    return world_of({"kind": "generated", "count": 3, "shares": NONE | {device: 1}}, "2025-11-25", hour)


def flats_with_batteries():
    world = world_of({"kind": "heat_wave", "count": 6}, "2025-07-15", 14)
    battery = Battery(capacity_kwh=5, charge_kw=1, discharge_kw=1, soc=0.8, wear_cost=0.2)
    dwellings = [replace(each, devices={**each.devices, "battery": battery}) for each in world.dwellings]
    return replace(world, dwellings=dwellings)


def fleet_kw(fleet):
    return np.sum([truth.power_kw[GRID] for truth in fleet.truths], axis=0)


@pytest.mark.parametrize(
    ("make", "kinds"),
    [
        (lambda: with_only("battery", 7), ["sale"]),
        (lambda: with_only("ev", 2), ["sale"]),
        (lambda: with_only("heat_pump", 4), ["sale"]),
        (flats_with_batteries, ["sale", "shed"]),
    ],
    ids=["batteries", "cars", "heat pumps", "flats with batteries"],
)
def test_an_instruction_is_delivered_at_the_meter_and_paid(mosquitto, make, kinds):
    world = make()
    end = world.start + SOLD.stop * SLOT
    with lockstep(world, None) as alone:
        alone.run_until(end + timedelta(minutes=1))
    bids = BidSettings(prices=(0.01,))
    with lockstep(world, mosquitto.address, load_control=True, bids=bids) as fleet:
        service, topics = fleet.aggregator, fleet.aggregator.context.topics
        operator = fleet.traffic.make_link(mosquitto.address, "op", "operator/presence", [topics.to_operator("+")])
        operator.start()

        def ask(message):
            answers = []
            operator.publish(topics.from_operator(message.type), message)
            fleet.run_until(fleet.now + fleet.cycle)
            operator.deliver(lambda delivery: answers.append(delivery.message))
            return answers[0]

        fleet.run_until(world.start + timedelta(minutes=3))
        bid = ask(Tender(id="t", start=world.start + SOLD.start * SLOT, need_kw=[50, 50]))
        offered_kw = np.sum([step.shed_kw for step in bid.steps], axis=0)
        confirmed_kw = np.array(ask(Instruction(tender_id="t", shed_kw=offered_kw.tolist(), price=[1, 1])).shed_kw)
        operator.stop()
        fleet.run_until(end + timedelta(minutes=20))
        events = Events(service.context, lambda: fleet.now)
        shown = [events.progress(each.id) for each in events.newest()]
        service.step(fleet.now + timedelta(days=1))
        paid = sum(entry.amount for _, entry in service.store.books.entries(None, booked_between(None, None)))
    delivered_kw = (fleet_kw(alone) - fleet_kw(fleet))[SOLD]
    asked_for = sum(step.price * sum(step.shed_kw) for step in bid.steps) * SLOT_HOURS
    print(f"confirmed {confirmed_kw.mean():.1f} kW, by the event {shown[0].delivered_kw:.1f}, ", end="")
    print(f"against the homes alone {delivered_kw.mean():.1f}; bid for {asked_for:.2f}, paid {paid:.2f}")
    assert offered_kw.min() > 1.5
    assert confirmed_kw == pytest.approx(offered_kw, rel=0.03)
    assert delivered_kw.mean() == pytest.approx(confirmed_kw.mean(), rel=0.2)
    # The event measures against a forecast, which for six homes is wrong by a kilowatt or two.
    assert shown[0].delivered_kw == pytest.approx(delivered_kw.mean(), rel=0.2)
    assert [each.kind for each in shown] == kinds
    assert 0 < paid <= asked_for
    assert not any(truth.broke_limit.any() for truth in fleet.truths)
