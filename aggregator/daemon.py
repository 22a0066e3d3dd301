"""Runs the aggregator in real time, with its broker and its API, until it is told to stop."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC
from pathlib import Path

import uvicorn
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from fastapi import FastAPI

from aggregator.access import TOKEN_FILE, advertised, ensure_token
from aggregator.api import create_app
from aggregator.broker import LOOPBACK, embedded_broker, listen_on_loopback
from aggregator.market import Market
from aggregator.models import can_train
from aggregator.service import Aggregator
from aggregator.settings import AggregatorSettings
from aggregator.store import Store
from aggregator.workers import InBackground
from protocol import watchdog
from protocol.broker_url import DEFAULT_PORT, BrokerAddress
from protocol.data_dir import claim_data_dir
from protocol.errors import InputError
from protocol.slots import system_clock

log = logging.getLogger(__name__)

STEP_SECONDS = 0.25


def serve_until(
    stop: threading.Event,
    data_dir: Path,
    port: int,
    fleet: str,
    broker: BrokerAddress | None,
    mqtt_port: int | None,
    market: Market,
    settings: AggregatorSettings,
) -> None:
    with ExitStack() as stack:
        stack.enter_context(claim_data_dir(data_dir))
        token = ensure_token(data_dir)
        listener = stack.enter_context(listen_on_loopback(port, "--port"))
        store = stack.enter_context(closing(Store(data_dir / "aggregator.db")))
        market.start(system_clock)
        stack.callback(market.stop)
        broker = broker or _start_broker(stack, mqtt_port)
        aggregator = Aggregator(
            store, broker, fleet, system_clock(), market=market, bids=settings.bids, workers=InBackground(),
            pricing=settings.pricing, rules=settings.settlement,
        )  # fmt: skip
        stack.enter_context(_stepping(aggregator))
        stack.enter_context(_serving(create_app(aggregator, token, system_clock), listener))
        url = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
        stack.enter_context(advertised(data_dir, url))
        log.info("the API is at %s, and its token in %s", url, data_dir / TOKEN_FILE)
        fleet_flag = "" if fleet == "default" else f" --fleet {fleet}"
        log.info("a home joins with: hearth-edge run --simulate --broker %s%s --home NAME", broker, fleet_flag)
        watchdog.notify("READY=1")
        stop.wait()
        watchdog.notify("STOPPING=1")
    log.info("stopped; schedules stay in force until they expire")


def _start_broker(stack: ExitStack, port: int | None) -> BrokerAddress:
    if port is not None:
        return stack.enter_context(embedded_broker(port))
    try:
        return stack.enter_context(embedded_broker(DEFAULT_PORT))
    except InputError:
        address = stack.enter_context(embedded_broker())
        log.warning(
            "port %d is taken, so the embedded broker is at %s until the next start. "
            "Fix its port with --mqtt-port, or use the other broker with --broker",
            DEFAULT_PORT, address,
        )  # fmt: skip
        return address


@contextmanager
def _stepping(aggregator: Aggregator) -> Iterator[None]:
    def train() -> None:
        with aggregator.lock:
            aggregator.models.train_when_due(system_clock())

    scheduler = BackgroundScheduler(
        executors={"default": ThreadPoolExecutor(1)},
        job_defaults={"coalesce": True, "misfire_grace_time": None},
        timezone=UTC,
    )
    scheduler.add_job(lambda: aggregator.step(system_clock()), "interval", seconds=STEP_SECONDS)
    # It queues behind the steps, so a step that hangs silences it.
    scheduler.add_job(watchdog.notify, "interval", ["WATCHDOG=1"], seconds=watchdog.PING_SECONDS)
    if can_train():
        scheduler.add_job(train, "interval", seconds=5)
    else:
        log.warning("torch is not installed, so gateways keep the model that they have. The extra `train` adds it")
    aggregator.start()
    scheduler.start()
    try:
        yield
    finally:
        scheduler.shutdown()
        aggregator.stop()


@contextmanager
def _serving(app: FastAPI, listener: socket.socket) -> Iterator[None]:
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, log_level="warning", timeout_graceful_shutdown=5))
    # Outside the main thread, uvicorn leaves the signal handlers alone.
    thread = threading.Thread(target=server.run, args=([listener],), name="api")
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
