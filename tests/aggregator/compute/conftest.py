import pytest

from tests.support.sharded_work import SMALL_SHARDS
from tests.support.system import ROOT


@pytest.fixture
def small_shards(monkeypatch):
    for name, size in SMALL_SHARDS.items():
        monkeypatch.setattr(name, size)


@pytest.fixture(scope="module", autouse=True)
def workers_find_the_tests():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT))
        yield
