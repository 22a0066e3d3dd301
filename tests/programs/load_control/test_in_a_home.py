"""A gateway that has joined, on a real broker, with a plain client in the aggregator's place."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from edge_agent.devices.heat_pump import HeatPump
from edge_agent.drivers.simulated.surroundings import Day
from edge_agent.home.controls import Controls
from edge_agent.planning.horizon import HouseEstimate
from edge_agent.programs.load_control.program import HomeLoadControl
from edge_agent.programs.load_control.room import Room, RoomReading
from energy_data.prices import PriceSeries
from fleet_sim.populations import heat_wave
from hearth_runtime.slots import slot_of
from tests.support.homes import BATTERY, RunningHome, home_settings
from tests.support.messages import MINUTE, NOW
from tests.support.system import eventually

TOPIC = "hearthgrid/default/homes/a/"
UNIT = {
    "kind": "heat_pump", "mode": "cool", "modulating": False, "rated_kw": 2.5, "cop": 3, "setpoint_c": 24,
    "min_c": 22.5, "max_c": 25.5, "min_on_minutes": 5, "min_off_minutes": 3, "air_kwh_per_k": 0.6, "wall_kwh_per_k": 8,
    "air_outdoor_k_per_kw": 7, "air_wall_k_per_kw": 2, "wall_outdoor_k_per_kw": 4,
}  # fmt: skip


DEAR_FIRST = PriceSeries(slot_of(NOW), np.array([0.4] * 8 + [0.2] * 200))


def hot_days(_date):
    return Day(np.ones(1440), np.zeros(1440), np.full(1440, 35.0))


class Joined(RunningHome):
    def __init__(self, folder, broker, aggregator, interface, joins, unit, others):
        membership = {"broker": str(broker), "home": "a", "load_control": joins}
        super().__init__(
            folder, hot_days, DEAR_FIRST, interfaces={"ac": interface}, aggregator=membership,
            devices={"ac": UNIT | unit} | others,
        )  # fmt: skip
        assert self.gateway.uplink.link.ready.wait(30)
        self.aggregator, self.unit = aggregator, self.house.devices["ac"]
        self.run(2)

    def told(self, bit, minutes, **more):
        """Whether it ran, and the room's true temperature, in each minute."""
        on, air_c = [], []
        for _ in range(minutes):
            name, times = str(int(self.now.timestamp())), {"start": self.now, "expires": self.now + 4 * MINUTE}
            message = {"type": "switching", "id": name, "sequence": int(name), "units": {"ac": bit * 15}} | more
            self.aggregator.publish(TOPIC + "down/switching", message | {k: t.isoformat() for k, t in times.items()})
            eventually(self._holds_this_minutes_switching, self.exchange)
            on.append(self.trace_kw("ac", 1)[0] > 1)
            air_c.append(self.unit.air_c)
        return np.array(on), np.array(air_c)

    def _holds_this_minutes_switching(self):
        return getattr(self.gateway.program(HomeLoadControl).switching(self.now), "start", None) == self.now

    def report(self):
        sent = (self.now - MINUTE).isoformat().replace("+00:00", "Z")
        states = lambda: [m for m in self.aggregator.messages(TOPIC + "up/thermal_state") if m["sent"] == sent]  # noqa: E731
        return eventually(states)[-1]["units"]["ac"]


@pytest.fixture
def join(mosquitto, connect, tmp_path):
    homes = []

    def join_fleet(thermostat=False, lag_minutes=3, joins=True, others=None, **unit):
        aggregator = connect(mosquitto.address, TOPIC + "up/+")
        interface = heat_wave.thermostat(HeatPump(**UNIT), lag_minutes) if thermostat else heat_wave.CONTACT
        homes.append(Joined(tmp_path, mosquitto.address, aggregator, interface, joins, unit, others or {}))
        return homes[0]

    yield join_fleet
    homes[0].stop()


@pytest.mark.parametrize(
    ("thermostat", "bit", "mean_c"), [(False, "0", 25), (True, "0", 25), (False, "1", 24), (True, "1", 23)]
)
def test_the_band_and_the_minimum_times_hold_whatever_is_asked(join, thermostat, bit, mean_c):
    home = join(thermostat)
    _, air_c = home.told(bit, 80)
    assert air_c[40:].mean() == pytest.approx(mean_c, abs=0.4)
    assert 22.3 < air_c.min() < air_c.max() < 25.7
    assert not home.broke_limit


@pytest.mark.parametrize("thermostat", [False, True])
@pytest.mark.parametrize("is_shed", [True, False])
def test_a_battery_hides_no_shed_from_the_meter_but_may_cover_a_recovery(join, thermostat, is_shed):
    home = join(thermostat, others={"battery": BATTERY | {"soc": 0.9}})
    home.run(28)
    usual_kw, twin_kw = np.mean(home.grid_kw), thermostat_mean_kw()
    home.grid_kw.clear()
    shed = NOW + (30 if is_shed else 0) * MINUTE, NOW + (50 if is_shed else 30) * MINUTE
    on, _ = home.told("0", 20, shed=[time.isoformat() for time in shed])
    saved_kw = twin_kw - UNIT["rated_kw"] * on.mean()
    assert (abs(usual_kw) < 0.1, saved_kw > 0.4) == (True, True)
    assert -np.mean(home.grid_kw) == pytest.approx(saved_kw if is_shed else 0, abs=0.2)
    assert not home.broke_limit


def thermostat_mean_kw():
    """Of `UNIT` at 35 °C, with its walls settled."""
    loss_kw_per_k = 1 / UNIT["air_outdoor_k_per_kw"] + 1 / (UNIT["air_wall_k_per_kw"] + UNIT["wall_outdoor_k_per_kw"])
    return (35 - UNIT["setpoint_c"]) * loss_kw_per_k / UNIT["cop"]


def test_a_switching_that_chatters_cannot_short_cycle_the_compressor(join):
    home = join()
    on = np.concatenate([home.told(bit, 1)[0] for bit in "01" * 20])
    switches = np.flatnonzero(np.diff(on)) + 1
    assert len(switches) > 4
    assert (np.diff(switches) >= np.where(on[switches[:-1]], 5, 3)).all()


def test_the_thermostat_takes_over_when_the_aggregator_falls_silent(join):
    home = join()
    home.told("0", 30)
    home.run(40)
    assert home.command("ac") is None
    assert home.unit.air_c == pytest.approx(24, abs=0.7)


@pytest.mark.parametrize(
    ("believed", "most_kw"),
    [({"air_kwh_per_k": 0.3}, 0.2), ({"air_kwh_per_k": 6}, 0.2), ({"air_kwh_per_k": 1.5, "air_wall_k_per_kw": 0.1}, 1)],
)
def test_a_wrong_air_capacity_is_learned_and_does_not_move_the_baseline(believed, most_kw):
    true = HeatPump(**UNIT).building
    (carry, per_outdoor, per_kw), state, on = true.step(1 / 60), np.array([24.0, true.settled_wall_c(24, 35)]), False
    house = HouseEstimate(replace(true, **believed), float(state[1]))
    room, holding_kw = Room(house, RoomReading(0, 24, 35, 0)), []
    true_kw = -11 / true.air_outdoor_k_per_kw + (24 - state[1]) / true.air_wall_k_per_kw
    for minute in range(1, 121):
        on = state[0] > 24.5 or (on and state[0] > 23.5)
        state = carry @ state + 35 * per_outdoor - 7.5 * on * per_kw
        room.update(RoomReading(60 * minute, round(state[0], 1), 35, 0), -7.5 * on)
        holding_kw.append(room.holding_heat_kw(24, room.wall_c))
    assert np.abs(np.array(holding_kw[45:]) - true_kw).max() < most_kw
    assert room.building.air_kwh_per_k == pytest.approx(UNIT["air_kwh_per_k"], rel=0.15)


def test_the_true_delay_of_a_thermostat_is_learned(join):
    home = join(thermostat=True, lag_minutes=5)
    assert home.report()["delay_minutes"] == 3
    for bit in "0101":
        home.told(bit, 9)
    assert home.report()["delay_minutes"] == 5


def test_a_thermostat_that_is_later_than_its_settings_say_is_not_taken_for_set_by_hand(join):
    home = join(thermostat=True, lag_minutes=8)
    home.told("1", 1)
    home.run(15)
    assert home.report()["declined"] == ""
    assert home.unit.inputs.setpoint_c == UNIT["setpoint_c"]


def test_a_room_outside_its_band_is_left_to_its_thermostat(join):
    home = join(air_c=30)
    assert home.told("0", 5)[0].all()
    assert home.command("ac") is None
    assert home.report()["declined"] == "the home is outside its band"


def test_opting_out_ends_the_switching_and_tells_the_aggregator(join):
    home = join()
    home.told("0", 3)
    assert home.command("ac") is not None
    home.gateway.set_controls(Controls(control=True, opted_out=True))
    home.told("0", 1)
    assert home.command("ac") is None
    assert "opted out" in home.report()["declined"]


def test_a_home_that_has_not_joined_tells_nothing_of_its_rooms(join):
    home = join(joins=False)
    eventually(lambda: home.aggregator.messages(TOPIC + "up/offer"))
    assert not [topic for topic, _ in home.aggregator.received if "thermal" in topic]


def pump(**keys):
    return HeatPump.model_validate({"mode": "cool", "rated_kw": 2, "cop": 3} | keys)


def test_a_ppd_limit_becomes_a_safe_band():
    assert pump(ppd_limit=10).band_c(0) == pytest.approx((23.0, 26.3), abs=0.15)
    assert pump(ppd_limit=10, max_c=25).max_c == 25
    assert pump(ppd_limit=80, mode="heat").band_c(0) == (18, 28)


@pytest.mark.parametrize(
    ("unit", "words"),
    [
        ({"setpoint_c": 30}, "must lie in the band"),
        ({"setpoint_c": None}, "modulating = false and setpoint_c"),
        ({"clothing_clo": 1}, "no effect without ppd_limit"),
    ],
)
def test_settings_that_cannot_join_say_why(unit, words):
    membership = {"broker": "mqtt://127.0.0.1:1", "home": "a", "load_control": True}
    with pytest.raises(ValidationError, match=words):
        home_settings(devices={"ac": UNIT | unit}, aggregator=membership)
