import pytest

from edge_agent.savings.judge import judge
from edge_agent.store.savings import DaySaving


def judged(saved, today=None, expected=1.0, may_rest=("it",)):
    rows = [DaySaving(day, "", 24, 10, 0) for day in range(len(saved))]
    rows += [DaySaving(day, "it", 24, 0, each, expected) for day, each in enumerate(saved)]
    return judge(rows, today or len(saved), may_rest)


def test_an_expectation_is_corrected_by_what_came_true():
    assert judged([0.25] * 10).corrected({"it": 4.0, "new": 1.0}) == pytest.approx(4 * 4.5 / 12 + 1)


def test_a_device_that_loses_money_rests_for_three_days_and_says_so():
    losing = [0.5, -1, -0.5]
    assert judged(losing).warnings == [
        "it: steering it has lost 1.00 in 3 days, so it is left in its normal mode until Wednesday, "
        "unless a limit needs it"
    ]
    assert [bool(judged(losing, today).rests) for today in (3, 5, 6)] == [True, True, False]


@pytest.mark.parametrize(
    "judgement",
    [
        judged([-1, -1]),
        judged([-1, 3, -1]),
        judged([-0.01] * 5),
        judged([-1] * 5, expected=None),
        judged([-1] * 5, may_rest=()),
    ],
    ids=["too few days", "a gain in all", "within chance", "the fleet had a say", "under a peak charge"],
)
def test_other_days_rest_nothing(judgement):
    assert not judgement.rests
