"""How long the console's overview takes under load, with a week of minute readings. It needs 5 GB of disk."""

import logging
import re
import threading
import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np

from aggregator.store import STORE_FILE, Store
from fleet_sim.load.run import LoadRun, allow_connections, home_name
from fleet_sim.load.server import Server
from hearth_runtime.process.commands import log_to_stderr
from hearth_runtime.slots import SLOT_SECONDS

SIZES, WEEK_SECONDS, MINUTES, PASSWORD = (100, 10_000), 7 * 86400, 2, "only for this benchmark"


def fill(path: Path, homes: int) -> None:
    end = int(time.time()) // SLOT_SECONDS * SLOT_SECONDS
    with closing(Store(path, durable=False)) as store:
        store.sql.execute("CREATE TEMP TABLE minutes (start INTEGER PRIMARY KEY)")
        store.sql.executemany("INSERT INTO minutes VALUES (?)", zip(range(end - WEEK_SECONDS, end, 60)))
        for number in range(homes):
            kw = 0.3 + number % 97 / 50
            with store.transaction():
                query = "INSERT INTO readings SELECT ?1, start, start + 60, ?2, ?2 FROM minutes"
                store.sql.execute(query, (home_name(number), kw))
                slots = range(end - WEEK_SECONDS, end, SLOT_SECONDS)
                store.timeline.add_readings([(start, start + SLOT_SECONDS, kw) for start in slots])


def watch(link: str, seconds: list[float], stop: threading.Event) -> None:
    url, secret = re.split(r"/welcome\?link=", link)
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as browser:
        browser.post("/welcome", data={"link": secret, "password": PASSWORD, "again": PASSWORD})
        while not stop.wait(0.5):
            began, page = time.perf_counter(), browser.get("/")
            seconds.append(time.perf_counter() - began)
            assert "Homes online" in page.text


log_to_stderr(logging.WARNING)
medians_ms = []
allow_connections(max(SIZES))
for size in SIZES:
    with TemporaryDirectory() as scratch, Server(Path(scratch), None) as server:
        fill(server.data_dir / STORE_FILE, size)
        server.start()
        (run := LoadRun(server, size, seed=1)).connect()
        link = run.call("POST", "/people", {"name": "watcher", "role": "viewer"})["link"]
        times, done = list[float](), threading.Event()
        (watcher := threading.Thread(target=watch, args=(link, times, done))).start()
        dispatch_seconds = run.report_and_dispatch(MINUTES)["dispatch_seconds"]
        done.set()
        watcher.join()
        median_ms, tail_ms, longest_ms = 1000 * np.percentile(times, [50, 90, 100])
        medians_ms.append(median_ms)
        print(
            f"{size:6} homes, {(server.data_dir / STORE_FILE).stat().st_size / 1e9:.2f} GB: median {median_ms:.0f} ms "
            f"({median_ms / medians_ms[0]:.1f} times the first), 9 in 10 within {tail_ms:.0f} ms, "
            f"the longest of {len(times)} {longest_ms:.0f} ms. Dispatch took {dispatch_seconds} s"
        )
