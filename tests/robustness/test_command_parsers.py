"""The tables that commands read by the names of their columns."""

import json
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import pytest

from aggregator.cli.pricing.retail import _read_customers
from aggregator.learning.devices.log import LEAST_ROWS, logged_training_set
from aggregator.programs.incentives.files import read_events
from aggregator.programs.load_control.files import read_fleet, read_timeline
from aggregator.programs.pricing.files import HistoryFile, MarketFile, read_market
from aggregator.settlement.files import read_meters, read_offered
from edge_agent.cli.what_if.fit import _read_record
from edge_agent.cli.what_if.series import read_series
from energy_data.file_hints import NO_HINTS
from energy_data.tables import read_profile
from fleet_sim.populations.citylearn import CityLearnHomes
from tests.support.damage import JSON, TABLE
from tests.support.homes import home_settings
from tests.support.parsers import Parser, each_case
from tests.support.series_files import BERLIN

START, HOME = datetime(2026, 1, 15, tzinfo=UTC), home_settings()


def table(header, row, count=4, step=timedelta(hours=1), homes="a"):
    times = [f"{START + n * step:%Y-%m-%dT%H:%M:%SZ}" for n in range(count + 1)]
    cells = [{"t": times[n], "end": times[n + 1], "n": n % 7, "on": n // 4 % 2} for n in range(count)]
    return "\n".join([header, *(row.format(home=home, **each) for home in homes for each in cells), ""])


def of_homes(header, row, **options):
    return table(f"home,{header}", "{home}," + row, **{"homes": "ab"} | options)


def parser(read, *samples, **options):
    return Parser(partial(read, zone=BERLIN, hints=NO_HINTS), samples, TABLE, **{"examples": 20} | options)


def target(path, zone, hints):
    assert np.isfinite(read_profile(path, "target_kw", zone, hints, 3000)[1][[0, -1]]).all()


def market(path, zone, hints):
    read_market(path, zone, hints, with_weather=True).in_steps(path, 60).time_texts()


def history(path, zone, hints):
    file = HistoryFile(path, zone, hints)
    file.whole(file.natural_step_minutes)


def citylearn(path):
    if not (year := path.with_name("year.csv")).exists():
        year.write_text("non_shiftable_load,solar_generation\n" + "1,0\n" * 8760)
    path.replace(path.with_name("schema.json"))
    CityLearnHomes(kind="citylearn", folder=".").dwellings(0, path.parent, START)


FLEET = of_homes(
    "mode,on,air_kwh_per_k,wall_kwh_per_k,air_outdoor_k_per_kw,air_wall_k_per_kw,wall_outdoor_k_per_kw,gains_kw,"
    "rated_kw,cop,setpoint_c,deadband_k,min_c,max_c,min_on_minutes,min_off_minutes,air_c,wall_c",
    "cool,1,0.5,8,10,1,12,0.3,2.5,3,24,1,22,27,5,3,24.2,25",
    count=1,
)
MARKET = MarketFile(START.timestamp() + 3600 * np.arange(5.0), {}, UTC)
LOG = table("time,asked_kw,power_kw,temperature_c", "{t},{on},{on},{n}", LEAST_ROWS + 8, timedelta(minutes=15))
BUILDING = {
    "energy_simulation": "year.csv",
    "pv": {"attributes": {"nominal_power": 4}},
    "electrical_storage": {"attributes": {"capacity": 6.4, "nominal_power": 5, "efficiency": 0.9}},
}
EVENTS, RECORD = "time,outdoor_c,baseline_kw,rate,slope,reduction_kw", "time,air_c,outdoor_c,heat_kw"
PARSERS = {
    "target": parser(
        target,
        table("time,target_kw", "{t},{n}"),
        table("End;Target (W)", "{t};{n},5"),
        table("time,end,target_kw", "{t},{end},{n}"),
    ),
    "fleet": Parser(partial(read_fleet, hints=NO_HINTS), [FLEET], TABLE, examples=30),
    "timeline": parser(
        partial(read_timeline, homes=2, with_shed=True), table("time,outdoor_c,shed_kw", "{t},3{n},{n}")
    ),
    "market": parser(market, table("time,price,outdoor_c", "{t},0.1{n},{n}")),
    "history": parser(history, of_homes("time,price,outdoor_c,load_kwh", "{t},0.{n},{n},1.5")),
    "customers": parser(
        partial(_read_customers, market=MARKET),
        of_homes("time,critical_kw,curtailable_kw,elasticity,alpha", "{t},1,{n},-0.3,0.1"),
    ),
    "events": parser(partial(read_events, is_past=True), of_homes(EVENTS, "{t},{n},2,0.3,0.1,0.5")),
    "meters": parser(partial(read_meters, least_share=0.5), of_homes("time,load_kwh,outdoor_c", "{t},0.{n},{n}")),
    "offered": parser(read_offered, of_homes("start,end,rate,slope", "{t},{end},0.{n},0")),
    "device log": parser(partial(logged_training_set, name="tank"), LOG, examples=15),
    "house record": parser(_read_record, table(RECORD, "{t},2{n},{n},1.5")),
    "plan": Parser(
        lambda path: read_series(path, HOME),
        [table("time,import_price,export_price,load_kwh", "{t},0.3,0.1,{n}")],
        TABLE,
        examples=30,
    ),
    "citylearn": Parser(citylearn, [json.dumps({"buildings": {"one": BUILDING}})], JSON, examples=20),
}
EVENT = "{t},1,2,0.3,0.1,0.5"
CASES = {
    "a target for centuries": (
        "target",
        table("time,target_kw", "{t},{n}", 170, timedelta(days=365)),
        "the limit is 750",
    ),
    "many homes and one with many events": (
        "events",
        lambda: of_homes(EVENTS, EVENT, count=4000, homes="a") + of_homes(EVENTS, EVENT, count=1, homes=range(4000)),
        "4,001 homes times 4,000 events",
    ),
}


@pytest.mark.parametrize("name", PARSERS)
def test_any_input_gives_a_value_or_a_refusal(name, tmp_path):
    PARSERS[name].check(tmp_path)


@each_case(CASES)
def test_a_hard_case(name, content, cause, tmp_path):
    PARSERS[name].check_case(tmp_path, content, cause)
