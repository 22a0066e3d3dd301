"""Runs a gateway in real time until it is told to stop."""

import logging
import threading
from datetime import UTC, timedelta

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from edge_agent.gateway import Gateway
from edge_agent.planning.reasons import Occasion
from edge_agent.settings import HomeSettings
from protocol import watchdog
from protocol.slots import from_epoch, system_clock

log = logging.getLogger(__name__)

EXCHANGE_SECONDS = 0.5
STATUS_SECONDS, FIRST_STATUS_AFTER = 60, timedelta(seconds=3)


def run_until(stop: threading.Event, gateway: Gateway, home: HomeSettings) -> None:
    def log_status() -> None:
        log.info(describe(gateway, home))

    # One worker: jobs queue behind each other, so the gateway needs no locks.
    scheduler = BackgroundScheduler(
        executors={"default": ThreadPoolExecutor(1)},
        job_defaults={"coalesce": True, "misfire_grace_time": None},
        timezone=UTC,
    )
    # Counting from the epoch puts a cycle on the start of every slot.
    scheduler.add_job(
        lambda: gateway.cycle(system_clock()), "interval", seconds=home.timing.cycle_seconds, start_date=from_epoch(0)
    )
    scheduler.add_job(lambda: gateway.exchange(system_clock()), "interval", seconds=EXCHANGE_SECONDS)
    # The first status should show what the first commands did.
    scheduler.add_job(lambda: gateway.cycle(system_clock()), next_run_time=system_clock() + FIRST_STATUS_AFTER * 0.9)
    scheduler.add_job(log_status, "interval", seconds=STATUS_SECONDS, next_run_time=system_clock() + FIRST_STATUS_AFTER)
    scheduler.add_job(watchdog.notify, "interval", ["WATCHDOG=1"], seconds=watchdog.PING_SECONDS)
    try:
        gateway.start()
        gateway.cycle(system_clock())
        scheduler.start()
        watchdog.notify("READY=1")
        stop.wait()
        watchdog.notify("STOPPING=1")
    finally:
        if scheduler.running:
            scheduler.shutdown()
        gateway.stop(system_clock())
        log.info("stopped; every device is in its normal mode")


def describe(gateway: Gateway, home: HomeSettings) -> str:
    """One line on what the home is doing."""
    snapshot, plan = gateway.snapshot, gateway.pilot.plan
    if snapshot is None or snapshot.meter.power_kw is None:
        return "no reading from the meter"
    parts = [f"grid {snapshot.meter.power_kw:+.2f} kW"]
    for name, state in snapshot.devices.items():
        measured = state.measured
        power = "no reading" if measured.power_kw is None else f"{measured.power_kw:+.2f} kW"
        charge = "" if measured.soc is None else f" at {measured.soc:.0%}"
        warmth = "" if measured.temperature_c is None else f" at {measured.temperature_c:.1f} °C"
        reason = home.devices[name].reason(name, Occasion(plan, 0)) if plan else ""
        parts.append(f"{name} {power}{charge}{warmth}{f' ({reason})' if reason else ''}")
    if plan is None:
        return f"{', '.join(parts)}; no plan"
    price = f"price {plan.horizon.import_price[0]:.3f}"
    expires = gateway.schedule.expires if gateway.schedule else None
    source = f"a schedule holds until {expires.astimezone(home.zone):%H:%M %Z}" if expires else "on its own plan"
    if gateway.uplink and not gateway.uplink.aggregator_online:
        source += "; the fleet's aggregator is not in reach"
    return f"{', '.join(parts)}; {price}; {source}"
