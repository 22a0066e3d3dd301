"""`hearth-edge check` and `check --try` against a stand-in for Home Assistant."""

import io
import os
import signal
import sys
from contextlib import closing

import pytest

from edge_agent.check import trial
from edge_agent.cli.commands import check
from edge_agent.drivers.control.journal import Hold, Journal
from hearth_runtime.sqlite.data_dir import claim_data_dir
from tests.support.hybrid_inverter import MODE, MOST_OUT, InverterOverHttp, write_home
from tests.support.inverter_entities import Installed, sensor
from tests.support.system import call_script

KIA = Installed("kia_uvo", {"car": {"sensor.kia_battery": sensor(80, "%"), "sensor.kia_odometer": sensor(9, "km")}})


@pytest.fixture
def ha(tmp_path, monkeypatch):
    monkeypatch.setattr(trial, "STEADY_SECONDS", 0.1)
    monkeypatch.setattr(trial, "TICK_SECONDS", 0.02)
    monkeypatch.setattr("edge_agent.drivers.home_assistant.table.METER_SECONDS", 0.05)
    monkeypatch.setattr("edge_agent.drivers.home_assistant.table.DEVICE_SECONDS", 0.05)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    with closing(InverterOverHttp(KIA)) as stand_in:
        write_home(tmp_path, stand_in.url, modes={"hold": [], "discharge": []})
        yield stand_in
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(*flags, typed=""):
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        return call_script("hearth-edge", "check", "--data-dir", "data", *flags, cwd=tmp_path)

    return run


@pytest.mark.parametrize(("is_admin", "code", "words"), [(True, 1, "FAIL battery: "), (False, 0, "by its name, ")])
def test_the_cars_charge_is_not_taken_for_the_batterys(ha, run, tmp_path, is_admin, code, words):
    ha.is_admin = is_admin
    write_home(tmp_path, ha.url, driver={"soc": "sensor.kia_battery"})
    done = run()
    assert (done.returncode, f"{words}sensor.kia_battery in soc belongs to a car" in done.stdout) == (code, True), done
    assert (ha.calls, ha.templates_asked) == ([], 1)


@pytest.mark.parametrize("typed", ["", "\n"])
def test_no_answer_is_no(ha, run, typed):
    done = run("--try", typed=typed)
    assert (done.returncode, "Nothing was switched" in done.stdout, ha.calls) == (1, True, []), done


def test_a_trial_notes_the_normal_mode_before_it_leaves_it(ha, run, tmp_path):
    noted = []
    ha.on_call = lambda _: noted.append(Journal(tmp_path / "data").holds[MODE].normal)
    done = run("--try", typed="y\n")
    assert (done.returncode, "ok   battery: charge at 1.50 kW: it works" in done.stdout) == (0, True), done
    assert (set(noted), ha.state(MODE), Journal(tmp_path / "data").holds) == ({("Auto", 4200, "normal")}, "Auto", {})


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_returns_the_battery_to_normal(ha, run, tmp_path, number):
    ha.on_call = lambda data: data.get("option") == "Charge" and os.kill(os.getpid(), number)
    done = run("--try", typed="y\n")
    assert (done.returncode, "it is in its normal mode" in done.stdout, "stopped" in done.stdout) == (1, True, True)
    assert (ha.state(MODE), float(ha.state(MOST_OUT)), Journal(tmp_path / "data").holds) == ("Auto", 4200, {})


def test_a_return_that_fails_is_not_called_done(ha, run, tmp_path, monkeypatch):
    def refuse_from_now_on(data):
        if data.get("option") == "Charge":
            ha.answers["calls"] = 500
            os.kill(os.getpid(), signal.SIGTERM)

    monkeypatch.setattr(check, "RELEASE_SECONDS", 0.3)
    ha.on_call = refuse_from_now_on
    done = run("--try", typed="y\n")
    assert ("has not confirmed its return" in done.stdout, "is in its normal" in done.stdout) == (True, False), done
    ha.answers.clear()
    released = call_script("hearth-edge", "release", "--data-dir", "data", cwd=tmp_path)
    assert (done.returncode, released.returncode, ha.state(MODE)) == (1, 0, "Auto")


def test_a_trial_is_refused_beside_a_gateway_after_a_crash_and_with_a_failed_check(ha, run, tmp_path):
    with claim_data_dir(tmp_path / "data"):
        assert "a gateway is running" in run("--try", typed="y\n").stderr
    Journal(tmp_path / "data").note(MODE, Hold(normal=("Auto", 4200.0, "normal")))
    assert "Run `hearth-edge release` first" in run("--try", typed="y\n").stderr
    Journal(tmp_path / "data").note(MODE, None)
    write_home(tmp_path, ha.url, driver={"soc": "sensor.kia_battery"})
    assert "Not trying battery" in run("--try", typed="y\n").stdout
    assert ha.calls == []
