import os
import pty
import re

import pytest
from dsmr_parser import telegram_specifications
from dsmr_parser.parsers import TelegramParser

from edge_agent.drivers.dsmr.table import parse_telegram
from edge_agent.drivers.readings import NoReading
from tests.support.system import ROOT

SAMPLES = ROOT.parent / "shared" / "samples" / "dsmr"


def telegram(import_kw=0.0, export_kw=0.0):
    lines = ["/ABC5 test", "", f"1-0:1.7.0({import_kw:06.3f}*kW)", f"1-0:2.7.0({export_kw:06.3f}*kW)"]
    lines += ["1-0:32.7.0(250.0*V)", "1-0:31.7.0(010*A)", "1-0:21.7.0(02.625*kW)", "1-0:22.7.0(00.000*kW)"]
    lines += ["1-0:51.7.0(014*A)", "1-0:41.7.0(00.000*kW)", "1-0:42.7.0(03.125*kW)", "1-0:71.7.0(000*A)", "!"]
    body = "\r\n".join(lines)
    return f"{body}{TelegramParser.crc16(body):04X}\r\n".encode()


@pytest.fixture
def meter(rig):
    ours, theirs = pty.openpty()
    home = rig(drivers={"grid": {"type": "dsmr", "port": os.ttyname(theirs)}})
    yield home, lambda data: os.write(ours, data)
    home.home.stop()
    os.close(ours)
    os.close(theirs)


def test_telegrams_are_read_from_mid_stream_and_in_pieces(meter):
    home, send = meter
    whole = telegram(export_kw=0.5)
    home.until(
        lambda: home.read("grid").power_kw == -0.5, lambda: [send(part) for part in (whole[30:], whole[:9], whole[9:])]
    )
    assert home.home.sensors["grid"].import_amps(3, 230) == [10.5, -14, 0]


def test_a_damaged_telegram_is_dropped_and_silence_expires_the_reading(meter):
    home, send = meter
    home.until(lambda: home.warning("fail their checksum"), lambda: send(telegram(1).replace(b"01.000", b"91.000")))
    assert home.read("grid").power_kw is None
    home.until(lambda: home.read("grid").power_kw == 1, lambda: send(telegram(1)))
    home.until(lambda: home.warning("have stopped"), lambda: home.skip(10))


def test_a_missing_port_says_where_to_look(rig, tmp_path):
    home = rig(drivers={"grid": {"type": "dsmr", "port": str(tmp_path / "ttyUSB0")}})
    home.until(lambda: home.warning("/dev/serial/by-id"))


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="the recorded telegrams are not part of the repository")
@pytest.mark.parametrize(
    ("name", "is_intact"),
    [
        ("dsmr-4.2-kfm-1", True),
        ("dsmr-5.0-isk-1", True),
        ("p1-example-4.0", False),
        ("p1-example-5.0", False),
        ("emucs-p1-v2.1.1-spec-example-1", False),
        ("emucs-p1-v2.1.1-spec-example-2", False),
    ],
)
def test_recorded_telegrams_agree_with_dsmr_parser(meter, name, is_intact):
    (home, send), raw = meter, (SAMPLES / f"{name}.txt").read_bytes().strip() + b"\r\n"
    theirs = TelegramParser(telegram_specifications.V5, False).parse(re.sub(r"\r?\n", "\r\n", raw.decode()))
    kw = float(theirs.CURRENT_ELECTRICITY_USAGE.value - theirs.CURRENT_ELECTRICITY_DELIVERY.value)
    assert parse_telegram(raw[: raw.index(b"!") + 1], None, 230)["power"] == pytest.approx(kw)
    if is_intact:
        home.until(lambda: home.read("grid").power_kw == pytest.approx(kw), lambda: send(raw))
    else:
        home.until(lambda: home.warning("fail their checksum"), lambda: send(raw))


def test_a_telegram_with_no_power_is_refused():
    with pytest.raises(NoReading, match="no power"):
        parse_telegram(b"/X\r\n\r\n1-0:1.8.1(000001.000*kWh)\r\n!", None, 230)
