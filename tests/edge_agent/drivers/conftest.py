import pytest

from tests.support.real_homes import Rig


@pytest.fixture
def rig(tmp_path):
    rigs = []

    def make(broker=None, **tables):
        rigs.append(Rig(tmp_path, broker, **tables))
        return rigs[-1]

    yield make
    for made in rigs:
        made.home.stop()


@pytest.fixture
def play(mosquitto):
    played = []

    def make(kind, **state):
        played.append(kind(mosquitto.address, **state))
        return played[-1]

    yield make
    for device in played:
        device.close()
