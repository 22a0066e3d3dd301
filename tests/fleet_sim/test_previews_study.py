"""The study of previews, as a user runs it."""

import json

import pytest

from tests.support.system import run_script


@pytest.mark.long
def test_each_kind_of_event_comes_to_about_what_its_preview_said(tmp_path):
    arguments = "study", "previews", "--homes", 12, "--events", 3, "--seed", 2, "--json"
    done = run_script("hearth-sim", *arguments, cwd=tmp_path, seconds=240)
    assert (done.returncode, "ERROR" in done.stderr) == (0, False), done.stderr
    figures = json.loads(done.stdout)
    assert [each["kind"] for each in figures["each"]] == ["shed", "incentive", "limit"]
    assert all(each["cost"] > 0 for each in figures["each"])
    assert min(figures["delivery_in_range"], figures["cost_in_range"]) > 0.6
    assert figures["limit_violations"] == 0
    assert "cost-chart" in (tmp_path / "previews-study.html").read_text()
