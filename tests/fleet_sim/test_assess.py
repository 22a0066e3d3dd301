"""`hearth-sim assess`: its cases, its groups, its additions and its report."""

import csv
import json

import numpy as np
import pytest

from fleet_sim.assessment.report import page
from hearth_runtime.errors import InputError
from tests.support.portfolios import assessed, home, hours, load, sun, write_meter, write_portfolio
from tests.support.system import ROOT, run_script

EXAMPLE = ROOT / "examples" / "portfolio" / "portfolio.toml"
CASES = "uncontrolled", "alone", "coordinated"


def group(name, **keys):
    return f"[groups.{name}]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())


def by_case(assessment, name, key):
    figures = assessment.figures()
    return [figures[case]["groups"][name][key] for case in CASES]


def test_faulty_homes_and_groups_are_named_and_the_others_assessed(tmp_path):
    names = "north", "nroth", "a", "orphan", "north", "north", "north"
    groups = group("north", others="gone.csv") + group("a", parent="b") + group("b", parent="a")
    homes = [home(load(3), group=name) for name in names]
    path = write_portfolio(tmp_path, homes, groups + group("orphan", parent="west"))
    (tmp_path / "h4.csv").write_bytes(b"\x00\x01 not a table")
    write_meter(tmp_path / "h5.csv", {"load_kw": load(1)})
    (tmp_path / "h6.csv").unlink()
    assessment = assessed(path)
    figures, html = assessment.figures(), page(assessment).html
    assert list(figures["members"]) == ["h0"]
    causes = "'nroth' is not in", "a, b form a loop", "parent 'west'", "h4.csv", "no readings for 67%", "h6.csv"
    for at, cause in enumerate(causes, 1):
        assert cause in figures["left_out"][f"h{at}"]
        assert f"The home h{at} is left out" in html
    assert any("non-members of north" in each and "gone.csv" in each for each in figures["warnings"])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("h1,", "h0,", "line 3.*line 2 has the same name"),
        (",4,2.0,", ",4,,", "line 3.*needs both"),
        ("False", "perhaps", "neither true nor false"),
        ("curtailable", "curtail", "has no column curtailable"),
        (".csv", ".txt", "no home can be assessed. h0: .*h0.txt"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, old, new, cause):
    path, table = write_portfolio(tmp_path, [home(load(3)), home(load(3), kwh=4)]), tmp_path / "homes.csv"
    table.write_text(table.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        assessed(path)


def test_homes_with_no_battery_group_or_history_pay_what_their_meters_say(tmp_path):
    path = write_portfolio(tmp_path, [home(np.ones(24)), home(np.ones(24))], history_days=0)
    write_meter(tmp_path / "h1.csv", {"load_kw": -np.ones(24)})
    assessment = assessed(path)
    members, bill = assessment.figures()["members"], 18 * 0.3 + 0.1 + 5 * 0.5
    for case in CASES:
        assert (members["h0"][case]["bill"], members["h1"][case]["bill"]) == pytest.approx((bill, -24 * 0.08))
        assert members["h0"][case]["yearly_bill"] == pytest.approx(365 * bill)
    assert "No limit is given" in page(assessment).verdict


def test_nested_limits_all_hold(tmp_path):
    groups = group("fleet", import_limit_kw=12) + group("feeder", parent="north", import_limit_kw=4)
    names = "feeder", "feeder", "north", "north", ""
    homes = [home(load(4, seed), group=name, kwh=10) for seed, name in enumerate(names)]
    assessment = assessed(write_portfolio(tmp_path, homes, groups + group("north", import_limit_kw=9)))
    for name in "fleet", "north", "feeder":
        _, alone, coordinated = by_case(assessment, name, "worst_limit_share")
        assert alone > 2
        assert coordinated == pytest.approx(1, abs=0.002)
    plain, alone, coordinated = (outcome.bills.sum() for outcome in assessment.cases.values())
    assert alone < coordinated < plain


def test_a_limit_above_does_not_push_a_group_past_its_own(tmp_path):
    groups = group("fleet", export_limit_kw=1) + group("flats", import_limit_kw=2)
    homes = [home(load(3), sun(3, 8), curtailable=True), home(load(3), group="flats", kwh=40)]
    assert assessed(write_portfolio(tmp_path, homes, groups)).figures()["coordinated"]["hours_over_limits"] == 0


def test_a_limit_by_time_counts_non_members_in_quarter_hours(tmp_path):
    others_kw = np.tile([0.0, 2.0, 0.0, 1.0], 72)
    write_meter(tmp_path / "others.csv", {"load_kw": others_kw}, an_hour=4)
    groups = group("north", others="others.csv") + 'periods = [{ start = "02:00", end = "05:00", import_limit_kw = 4 }]'
    homes = [home(load(3, an_hour=4), group="north", kwh=10, an_hour=4), home(load(3), group="north", kwh=10)]
    assessment = assessed(write_portfolio(tmp_path, homes, groups))
    outcome, hour = assessment.cases["coordinated"], hours(1, 4)
    assert assessment.figures()["step_minutes"] == 15
    assert outcome.groups_kw == pytest.approx(np.tile(outcome.fleet_kw + others_kw[:96], (2, 1)).T, abs=1e-4)
    assert outcome.groups_kw[(hour >= 3) & (hour < 4), 1] == pytest.approx(4, abs=0.01)
    assert outcome.groups_kw[:, 1].max() > 4.5
    assert by_case(assessment, "north", "hours_over_import_limit") == [0, 1, 0]


def test_no_decision_sees_later_readings(tmp_path):
    def series_kw(later):
        factor = np.where(np.arange(96) < 62, 1, later)
        homes = [home(load(4, at) * factor, sun(4) / factor, "north", 6, True) for at in range(2)]
        path = write_portfolio(tmp_path, homes, group("north", import_limit_kw=3, export_limit_kw=2))
        return np.array([outcome.series_kw for outcome in assessed(path).cases.values()])

    plain_kw, altered_kw = series_kw(1), series_kw(3)
    assert np.array_equal(plain_kw[:, :, : 62 - 48], altered_kw[:, :, : 62 - 48])
    assert not np.allclose(plain_kw[:, :, 62 - 48], altered_kw[:, :, 62 - 48])


def test_a_limit_out_of_reach_leaves_a_group_no_worse_than_alone(tmp_path):
    limits = {"none": 0, "low": 1.5, "sunny": 1}
    homes = [
        home(load(5, at), sun(5) * (name == "sunny"), name, kwh=4 * (at == 0)) for name in limits for at in range(4)
    ]
    groups = "".join(
        group(name, **{"export_limit_kw" if name == "sunny" else "import_limit_kw": kw}) for name, kw in limits.items()
    )
    assessment = assessed(write_portfolio(tmp_path, homes, groups))
    for name in limits:
        for key in "most_over_limit_kw", "hours_over_import_limit", "hours_over_export_limit":
            _, alone, coordinated = by_case(assessment, name, key)
            assert coordinated <= alone + 0.01, (name, key)
    figures = json.loads(json.dumps(assessment.figures(), allow_nan=False))
    assert figures["coordinated"]["worst_limit_share"] is None
    assert "Even coordinated, low passes its import limit" in page(assessment).html


def test_curtailment_takes_the_same_share_of_each_surplus_over_time(tmp_path):
    # Only the roof in the middle has its best hours when the limit binds most.
    roofs = [sun(6, 4, noon=9), sun(6, 8), sun(6, 4, noon=15)]
    homes = [home(np.full(144, 0.1), pv_kw, "north", curtailable=True) for pv_kw in roofs]
    assessment = assessed(write_portfolio(tmp_path, homes, group("north", export_limit_kw=10), history_days=0))
    shares = assessment.cases["coordinated"].curtailed_kwh / (np.array(roofs) - 0.1).clip(0).sum(axis=1)
    assert by_case(assessment, "north", "export_peak_kw")[2] == pytest.approx(10, abs=0.01)
    assert shares.min() > 0.85 * shares.max() > 0


def test_additions_add_what_they_say(tmp_path):
    write_meter(tmp_path / "weather.csv", {"outdoor_c": np.full(96, 5.0)})
    more = {"batteries": 0.5, "pv": 0.5, "cars": 1, "heat_pumps": 0.5, "weather_file": "weather.csv"}
    homes = [home(load(4), sun(4), "north"), home(load(4, 1), 0, "north")]
    assessment = assessed(write_portfolio(tmp_path, homes, group("north", import_limit_kw=7), more=more))
    cases, today = {each.key: cases for each, cases in assessment.more}, assessment.cases["uncontrolled"]

    def added_kwh(key, case):
        return (cases[key][case].fleet_kw - today.fleet_kw).sum()

    assert cases["batteries"]["alone"].bills.sum() < today.bills.sum() - 2
    assert added_kwh("pv", "uncontrolled") == pytest.approx(-0.85 * sun(2).sum(), rel=0.01)
    assert 48 * 2 / 4 < added_kwh("heat_pumps", "alone") < 48 * 2 / 2.5
    assert [added_kwh("cars", case) for case in CASES] == pytest.approx([2 * 2 * 8] * 3, abs=0.01)
    assert [each.hours_over_any > 0 for each in cases["cars"].values()] == [True, True, False]


def test_cars_do_not_all_wait_for_a_last_cheap_hour(tmp_path):
    homes = [home(load(4, seed), group="north") for seed in range(3)]
    path = write_portfolio(tmp_path, homes, group("north", import_limit_kw=8), more={"cars": 1})
    path.write_text(path.read_text().replace('start = "03:00", end = "04:00"', 'start = "06:00", end = "07:00"'))
    ((_, cases),) = assessed(path).more
    assert cases["alone"].groups_kw.max() > 24
    assert cases["coordinated"].groups_kw[:36].max() <= 8.01


@pytest.mark.long
def test_the_example_holds_its_limits(tmp_path):
    done = run_script("hearth-sim", "assess", EXAMPLE, "--json", "--series", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    figures, html = json.loads(done.stdout), (tmp_path / "hearthgrid-report.html").read_text("utf-8")
    plain, alone, coordinated = (figures[case] for case in CASES)
    assert alone["bill"] < coordinated["bill"] < plain["bill"]
    assert alone["hours_over_limits"] > plain["hours_over_limits"] > coordinated["hours_over_limits"] == 0
    assert list(figures["more"]) == ["batteries", "pv", "cars", "heat_pumps"]
    assert all(words in html for words in ("every limit holds", "home-6", "heat pumps in 2 homes", "day of south"))
    assert "100%" in done.stderr
    with (tmp_path / "out" / "coordinated.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 6 * 21 * 24
    assert sum(float(row["curtailed_kw"]) for row in rows) == pytest.approx(coordinated["curtailed_kwh"], abs=0.01)
