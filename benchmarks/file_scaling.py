"""How the time and peak memory of `hearth-edge convert` grow with a file of one-minute rows. Linux only."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import openpyxl

ZONE = ZoneInfo("Europe/Berlin")


def minutes(days: int) -> Iterator[tuple[int, datetime]]:
    start = datetime(2023, 1, 1, tzinfo=UTC)
    return ((at, start + timedelta(minutes=at)) for at in range(days * 1440))


def utility_csv(path: Path, days: int) -> None:
    with path.open("w") as file:
        file.write("Zeitpunkt;Verbrauch (kWh)\n")
        file.writelines(f"{time.astimezone(ZONE):%d.%m.%Y %H:%M};0,0{at % 37:02}\n" for at, time in minutes(days))


def register_history(path: Path, days: int) -> None:
    with path.open("w") as file:
        file.write("entity_id,state,last_changed\n")
        for at, time in minutes(days):
            file.write(f"sensor.energy,{1000 + at / 100 if at % 999 else 0:.2f},{time:%Y-%m-%dT%H:%M}:07.250Z\n")


def workbook(path: Path, days: int) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["Time (UTC)", "Load (W)"])
    for at, time in minutes(days):
        sheet.append([time.replace(tzinfo=None), at % 3700])
    book.save(path)


def green_button(path: Path, days: int) -> None:
    with path.open("w") as file:
        file.write("<feed><entry><ReadingType><uom>72</uom></ReadingType></entry><entry><IntervalBlock>")
        for at, time in minutes(days):
            period = f"<timePeriod><duration>60</duration><start>{time.timestamp():.0f}</start></timePeriod>"
            file.write(f"<IntervalReading>{period}<value>{at % 37}</value></IntervalReading>\n")
        file.write("</IntervalBlock></entry></feed>")


def cost(write: Callable[[Path, int], None], days: int, path: Path) -> tuple[float, float]:
    """Seconds of processor time, and MB."""
    write(path, days)
    program = [sys.executable, "-c", "from edge_agent.cli import main; main()"]
    command = [*program, "convert", str(path), "--timezone", str(ZONE)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"convert failed on {write.__name__}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    print("format, days, MB of file, seconds and MB above a one-day file's, and both against a quarter of the rows")
    with TemporaryDirectory() as folder:
        path = Path(folder, "file")
        for write, days in (utility_csv, 1096), (register_history, 1096), (workbook, 120), (green_button, 120):
            idle, quarter, whole = (cost(write, length, path) for length in (1, days // 4, days))
            (seconds, megabytes), small = ([a - b for a, b in zip(run, idle, strict=True)] for run in (whole, quarter))
            print(
                f"{write.__name__:17} {days:5} {path.stat().st_size / 2**20:5.0f} {seconds:6.1f} {megabytes:5.0f}"
                f" {seconds / small[0]:5.1f}x {megabytes / small[1]:5.1f}x",
                flush=True,
            )


if __name__ == "__main__":
    main()
