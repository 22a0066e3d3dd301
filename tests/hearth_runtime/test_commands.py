from pathlib import Path

from tests.support.system import run_script

ROOT = Path(__file__).parents[2]


def test_a_terminal_that_knows_only_ascii_still_gets_its_plan(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = run_script("hearth-edge", "plan", "examples/australia.toml", "examples/day.csv", "--time-limit", 1, cwd=ROOT)
    assert (done.returncode, "\\xb0C" in done.stdout) == (0, True)
