"""What surrounds a gateway in real time: the clock, the resident's switches and Home Assistant's discovery."""

import json
from contextlib import closing
from datetime import timedelta

import pytest

from edge_agent.cycle.clock_watch import ClockWatch
from edge_agent.home.controls_file import ControlsFile
from edge_agent.home.feeds import HomeFeeds
from edge_agent.runtime.discovery import HomeAssistantDiscovery
from edge_agent.runtime.service import GatewayService, Surroundings
from edge_agent.store import Store
from hearth_runtime.sqlite.database import IN_MEMORY
from tests.support.homes import RunningHome
from tests.support.messages import MINUTE, NOW
from tests.support.system import eventually

ROOT, WEEK = "hearthgrid-home/hearthgrid", timedelta(days=7)
FIXED = {"import_price": 0.3, "export_price": 0}


def service_of(home, folder, **around):
    feeds = HomeFeeds(home.settings.model_copy(update={"tariff": type(home.settings.tariff)(**FIXED)}), folder, None)
    return GatewayService(home.settings, home.gateway, Surroundings(ControlsFile(folder), feeds, **around))


def test_a_wrong_clock_keeps_devices_in_their_normal_mode_and_says_why(tmp_path):
    home = RunningHome(tmp_path)
    ControlsFile(tmp_path).switch("control", True, NOW)
    ClockWatch(home.store, lambda: None, tmp_path / "none").doubt(NOW)
    service = service_of(home, tmp_path, clock=ClockWatch(home.store, lambda: None, tmp_path / "none"))
    service.step(NOW - WEEK)
    assert (home.command_kw, home.store.is_empty()) == (None, True)
    assert "2025-11-18 02:00 UTC, but the gateway has already run at 2025-11-25" in service.status(NOW).warnings[0]
    service.step(NOW + MINUTE)
    assert (home.command_kw, service.status(NOW).warnings) == (pytest.approx(4), ())


def test_a_clock_is_trusted_on_the_word_of_a_time_server_home_assistant_or_the_resident(tmp_path):
    with closing(Store(IN_MEMORY)) as store:
        unconfirmed = ClockWatch(store, lambda: None, tmp_path)
        assert "no time server has confirmed it" in unconfirmed.doubt(NOW)
        unconfirmed.vouch(NOW)
        assert unconfirmed.doubt(NOW) == ""
        beside_home_assistant = ClockWatch(store, (NOW + WEEK).timestamp, tmp_path)
        assert "Home Assistant says 2025-12-02" in beside_home_assistant.doubt(NOW)
        assert beside_home_assistant.doubt(NOW + WEEK) == ""
        (tmp_path / "synchronized").touch()
        assert beside_home_assistant.doubt(NOW) == ""


def test_switches_that_cannot_be_read_steer_nothing(tmp_path, caplog):
    home = RunningHome(tmp_path)
    (tmp_path / "controls.json").write_text('{"control": tr')
    service_of(home, tmp_path).step(NOW)
    assert (home.command_kw, "only watches" in caplog.text) == (None, True)


def test_switches_that_become_unreadable_lose_no_opt_out(tmp_path):
    (file := ControlsFile(tmp_path)).switch("opted_out", True, NOW)
    (tmp_path / "controls.json").write_text("{")
    file.switch("control", True, NOW)
    assert ControlsFile(tmp_path).read().opted_out


@pytest.fixture
def shown(tmp_path, mosquitto, connect):
    """The broker has kept yesterday's status and command, and the entity of a device that is gone."""
    peer = connect(mosquitto.address, "#")
    peer.publish(f"{ROOT}/availability", b"offline", retain=True)
    peer.publish(f"{ROOT}/control/set", b"ON", retain=True)
    peer.publish("homeassistant/sensor/hearthgrid/device_sold/config", b"{}", retain=True)
    home = RunningHome(tmp_path, mqtt={"broker": str(mosquitto.address)})
    (discovery := HomeAssistantDiscovery(home.settings.mqtt, home.settings)).start()
    service = service_of(home, tmp_path, discovery=discovery)

    def until(topic, check):
        def step():
            home.now += timedelta(seconds=1)
            service.step(home.now)

        return eventually(lambda: topic in (last := dict(peer.received)) and check(last[topic]), step)

    yield home, peer, until
    discovery.stop()


def test_a_retained_status_is_overwritten_and_a_gone_entity_is_removed(shown):
    _, _, until = shown
    until(f"{ROOT}/availability", lambda text: text == b"online")
    until("homeassistant/sensor/hearthgrid/device_sold/config", lambda text: text == b"")
    until("homeassistant/sensor/hearthgrid/device_battery/config", lambda text: b"Battery planned" in text)


def test_a_retained_command_is_ignored_and_a_fresh_one_obeyed(shown):
    home, peer, until = shown
    peer.publish(f"{ROOT}/opted_out/set", b"OFF")
    until(f"{ROOT}/plan", lambda text: json.loads(text)["value"] == "Watching; battery charging")
    assert home.command_kw is None
    peer.publish(f"{ROOT}/control/set", b"ON")
    until(f"{ROOT}/control", lambda text: b"ON" in text)
    assert home.command_kw == pytest.approx(4)


def test_the_discovery_is_sent_again_to_a_broker_that_has_lost_it(shown, mosquitto, connect):
    _, peer, until = shown
    until(f"{ROOT}/health", lambda text: json.loads(text)["value"] == "ok")
    mosquitto.stop()
    mosquitto.start()
    peer.received = connect(mosquitto.address, "#").received
    until("homeassistant/switch/hearthgrid/paused/config", bool)
