import pytest

from aggregator.compute.workers import AtOnce, InBackground


@pytest.mark.parametrize("workers", [AtOnce(), InBackground()])
def test_a_result_and_an_error_both_come_in_the_future(workers):
    assert workers.submit(int, "11", base=2).result(30) == 3
    assert isinstance(workers.submit(int, "x").exception(30), ValueError)
