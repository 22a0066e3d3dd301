"""Runs the example kind and the example way to steer, in a copy of the packages in which they are registered."""

from contextlib import ExitStack, closing
from datetime import timedelta

import numpy as np

from edge_agent.cycle.gateway import Gateway
from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.forecast.outlook import Outside
from edge_agent.home.tariff import TariffPrices
from edge_agent.store import Store
from energy_data.prices import PriceSeries
from hearth_runtime.slots import SLOT, slot_of
from tests.support.brokers import Peer
from tests.support.homes import RunningHome, home_settings
from tests.support.messages import NOW
from tests.support.system import eventually

FOUNTAIN = {"fountain": {"kind": "fountain", "rated_kw": 2, "daily_kwh": 1}}
DRIVERS = {
    "grid": {"type": "mqtt", "power": {"topic": "meter/power"}},
    "fountain": {
        "type": "mqtt",
        "steering": "words",
        "power": {"topic": "fountain/power"},
        "control": {"topic": "fountain/state", "command_topic": "fountain/set", "on": "spray", "off": "rest"},
    },
}
PRICES = PriceSeries(slot_of(NOW), np.tile([0.4, 0.4, 0.1, 0.1] + [0.4] * 92, 3))


def run_toy_device(address, folder):
    """`address` is a broker's `BrokerAddress`. The fountain is played by a plain client, and then by its twin."""
    mqtt = {"broker": f"mqtt://{address.host}:{address.port}"}
    home = home_settings(devices=FOUNTAIN, drivers=DRIVERS, mqtt=mqtt, timing={"cycle_seconds": 300})
    now, words = NOW, []
    with ExitStack() as stack:
        fountain = stack.enter_context(closing(Peer(address, ["fountain/set"])))
        store = stack.enter_context(closing(Store(folder / "toy.db", durable=False)))
        drivers = HomeDrivers(home, folder, lambda: now.timestamp(), lambda: now)
        drivers.start(with_loop=False)
        stack.callback(drivers.stop)
        gateway = Gateway(home, drivers, Outside(TariffPrices(home.tariff, PRICES, home.zone)), store, now)

        def has_reported():
            """The fountain obeys the last word. The meter comes last, and its value tells this round from others."""
            word = fountain.received[-1][1] if fountain.received else b"rest"
            watts = 2000 if word == b"spray" else 0
            grid_watts = 500 + watts + len(words)
            fountain.publish("fountain/state", word)
            fountain.publish("fountain/power", b"%d" % watts)
            fountain.publish("meter/power", b"%d" % grid_watts)
            drivers.tick()
            steered = drivers.steered["fountain"]
            is_read = round(1000 * drivers.powers_kw().get("grid", 0)) == grid_watts and not drivers.warnings()
            return is_read and steered.actuator.confirmed == steered.command

        for cycle in range(15):
            now = NOW + cycle * SLOT / 3
            eventually(has_reported)
            gateway.cycle(now)
            now += timedelta(seconds=1)
            eventually(has_reported)
            words.append(fountain.received[-1][1].decode() if fountain.received else "rest")
            if cycle == 0:
                assert np.flatnonzero(gateway.decider.plan.devices["fountain"].power_kw > 0.1).tolist() == [2, 3]
        assert words == ["rest"] * 6 + ["spray"] * 6 + ["rest"] * 3
        assert [word for _, word in fountain.received] == [b"spray", b"rest"]
        assert gateway.snapshot.devices["fountain"].measured.access.steering == "words"

    simulated = RunningHome(folder, prices=PRICES, devices=FOUNTAIN)
    with closing(simulated.store):
        assert simulated.trace_kw("fountain", 75)[7::15].tolist() == [0, 0, 2, 2, 0]
