import json

import pytest

from fleet_sim.faults.series import KINDS
from fleet_sim.faults.verdict import FAILURES, counted_twice, unmatched
from tests.support.system import program, run_script


@pytest.mark.long
def test_one_fault_of_each_kind_costs_no_reading_and_no_comfort(tmp_path):
    program("mosquitto")
    done = run_script("hearth-sim", "faults", "--faults", len(KINDS), "--homes", 4, "--json", cwd=tmp_path, seconds=600)
    figures = json.loads(done.stdout)
    assert (done.returncode, [figures[key] for key in FAILURES]) == (0, [0] * len(FAILURES)), figures
    assert figures["faults"] == dict.fromkeys(KINDS, 1)
    assert min(figures[key] for key in ("readings", "commands_under_signals", "messages_meddled_with")) > 10


def test_the_verdict_sees_a_reading_that_is_missing_altered_invented_or_overlapping():
    measured = {(0, 60, 1.00001), (60, 120, 2.0), (90, 150, 2.0)}
    assert unmatched(measured, {(0, 60, 1.0), (60, 120, 2.5)}) == {(60, 120, 2.0), (90, 150, 2.0)}
    assert counted_twice([(0, 60, 1.0), (60, 120, 2.0)], measured) == 0
    assert counted_twice([(60, 120, 2.0), (90, 150, 2.0), (300, 360, 1.0)], measured) == 2
