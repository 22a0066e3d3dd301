import pytest

from tests.support.aggregators import RunningAggregator


@pytest.fixture
def running(broker, connect, tmp_path):
    aggregator = RunningAggregator(broker, connect(broker, "hearthgrid/f/homes/+/down/+"), tmp_path / "a.db")
    yield aggregator
    aggregator.stop()
