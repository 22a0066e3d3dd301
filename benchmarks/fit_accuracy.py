"""The building fit on generated houses, and on two measured ones: python benchmarks/fit_accuracy.py DATA

DATA holds thermal_armadillo/ and austin_2018/. docs/planning.md says where they come from.
"""

import csv
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.cli.what_if.fit import fit_file
from edge_agent.forecast.building_fit import fit_house

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.houses import noisy_fortnight

ASSUMED_COOLING_KW = 7.0
"""The thermostat logs only run time. The rating scales the fitted building, and not its forecasts."""
ARMADILLO = {"armadillo_data_H2.csv": ("T_int", "T_ext", "P_hea"), "statespace.csv": ("xi", "To", "Qh")}
Row = tuple[object, ...]


def read(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file))


def errors_k(rows: list[Row], zone: str = "UTC") -> tuple[float, float]:
    with TemporaryDirectory() as folder:
        with (path := Path(folder, "history.csv")).open("w") as file:
            csv.writer(file).writerows([("time", "air_c", "outdoor_c", "heat_kw", "solar_w_m2"), *rows])
        fit = fit_file(path, ZoneInfo(zone))
    return fit.error_k, fit.persistence_error_k


def austin_rows(folder: Path) -> list[Row]:
    with (folder / "weather.epw").open(errors="replace") as file:
        sun_w_m2 = [float(fields[13]) for fields in list(csv.reader(file))[8:]]
    rows: list[Row] = []
    for row in read(folder / "ecobee_downstairs.csv"):
        time = datetime.fromisoformat(f"{row['Date']} {row['Time']}")
        cells = [row[name] for name in ("Thermostat Temperature (F)", "Outdoor Temp (F)", "Cool Stage 1 (sec)")]
        if time.year == 2018 and 5 <= time.month <= 9 and all(cells):
            air_f, outdoor_f, seconds = map(float, cells)
            # The weather file stays on standard time.
            hour = (time.timetuple().tm_yday - 1) * 24 + time.hour - 1
            rows.append(
                (time, (air_f - 32) / 1.8, (outdoor_f - 32) / 1.8, -ASSUMED_COOLING_KW * seconds / 300, sun_w_m2[hour])
            )
    return rows


def main(data: Path) -> None:
    misses = []
    for seed in range(100):
        building, record = noisy_fortnight(seed)
        misses.append(abs(float(fit_house(record).building.loss_kw_per_k / building.loss_kw_per_k) - 1))
    print(
        f"100 generated houses: heat loss off by {np.median(misses):.1%} in the median and {max(misses):.1%} at most;"
    )
    print(f"  {sum(miss <= 0.1 for miss in misses)} are within 10%")

    print("held-out error six hours ahead, K:  model  no change")
    for name, (air, outdoor, heat) in ARMADILLO.items():
        rows: list[Row] = [
            (
                datetime(2020, 1, 1, tzinfo=UTC) + timedelta(seconds=float(row["Time"])),
                row[air],
                row[outdoor],
                float(row[heat]) / 1000,
                row["I_sol"],
            )
            for row in read(data / "thermal_armadillo" / name)
        ]
        print(f"{name:34} {'{:6.2f} {:10.2f}'.format(*errors_k(rows))}")
    rows, fortnight = austin_rows(data / "austin_2018"), 14 * 288
    each = np.array(
        [errors_k(rows[at : at + fortnight], "America/Chicago") for at in range(0, len(rows) - fortnight, fortnight)]
    )
    model_k, same_k = np.sqrt((each**2).mean(axis=0))
    name = f"Austin, {len(each)} fortnights"
    print(f"{name:34} {model_k:6.2f} {same_k:10.2f}; better in {(each[:, 0] < each[:, 1]).sum()}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
