"""A simulated fleet behind the real console, on a fast clock."""

import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

from fastapi import HTTPException, Request, Response

from aggregator.fleet.broker import LOOPBACK, embedded_broker
from aggregator.fleet.market import Market
from aggregator.settings import AggregatorSettings
from aggregator.settlement.rules import Rules
from aggregator.web.accounts.service import Accounts, Caller
from aggregator.web.app import create_app
from aggregator.web.console.visit import signed_in
from edge_agent.forecast.load import STARTER_FOLDER
from edge_agent.home.tariff import Tariff
from fleet_sim.populations.generated import GeneratedHomes, Shares
from fleet_sim.populations.heat_wave import HeatWaveHomes
from fleet_sim.simulation.lockstep import Lockstep, lockstep
from fleet_sim.simulation.scenario import CYCLE_SECONDS, Scenario, World, generated_world
from hearth_runtime.web.server import listen, serving
from protocol.models.bundles import read_bundle

RULES = Rules(load_control_rate=0.3, wait_minutes=5)
_ZONE, _FIRST_DAY, _START_HOUR, _DAYS = "Europe/Rome", date(2026, 7, 15), 14, 30


@dataclass(frozen=True)
class LiveFleet:
    fleet: Lockstep
    url: str
    entrance: str
    """A link that signs in as an operator, for as long as the fleet runs."""
    token: str
    accounts: Accounts


def summer_world(homes: int, seed: int, history_days: int = 14) -> World:
    """Houses with batteries and cars, which follow schedules, and flats whose air conditioners can be shed."""
    houses = GeneratedHomes(kind="generated", count=homes // 2, shares=Shares(battery=0.65, heat_pump=0, chp=0, ev=0.5))
    flats = HeatWaveHomes(kind="heat_wave", count=homes - homes // 2)
    timing = {"start": _FIRST_DAY, "start_hour": _START_HOUR, "days": _DAYS, "history_days": history_days}
    scenario = Scenario.model_validate(timing | {"timezone": _ZONE, "homes": houses, "tariff": Tariff(import_fee=0.17)})
    world = generated_world(scenario, seed)
    dwellings = world.dwellings + flats.dwellings(seed, Path(), world.start)
    return replace(world, dwellings=dwellings, report_seconds=CYCLE_SECONDS)


@contextmanager
def live_fleet(world: World, port: int, banner: str = "These homes are simulated.") -> Iterator[LiveFleet]:
    """The fleet's clock stands until the caller runs `fleet`."""
    with ExitStack() as stack:
        listener = stack.enter_context(listen(LOOPBACK, port, "--port"))
        market = Market(AggregatorSettings(timezone=world.scenario.timezone), Path(), None)
        broker = stack.enter_context(embedded_broker())
        fleet = stack.enter_context(lockstep(world, broker, market, rules=RULES, load_control=True))
        assert fleet.aggregator is not None
        # Nothing is trained here, so the console shows the model that the gateways run.
        fleet.aggregator.load_forecast.current = read_bundle(STARTER_FOLDER)
        url, key, token = f"http://{LOOPBACK}:{listener.getsockname()[1]}", *(secrets.token_urlsafe(24) for _ in "ab")
        app = create_app(fleet.aggregator, token, lambda: fleet.now, url, banner)

        cookie = f"hearthgrid-guest-{listener.getsockname()[1]}"

        @app.get("/enter/{given}", include_in_schema=False)
        def enter(request: Request, given: str) -> Response:
            if not secrets.compare_digest(given.encode(), key.encode()):
                raise HTTPException(403, "to enter this run, open the link that the terminal shows")
            answer = signed_in(request, Caller("guest", "operator"))
            answer.set_cookie(cookie, key, path="/enter", httponly=True, samesite="strict")
            return answer

        @app.get("/enter", include_in_schema=False)
        def enter_again(request: Request) -> Response:
            """After signing out, for a browser that has had the link. Other users of the machine stay out."""
            return enter(request, request.cookies.get(cookie, ""))

        stack.enter_context(serving(app, listener))
        yield LiveFleet(fleet, url, f"{url}/enter/{key}", token, app.state.accounts)


def run_at(speed: float, fleet: Lockstep, world: World, stop: threading.Event) -> None:
    """Runs the fleet until it is stopped, or the world ends. A machine that cannot keep up runs it slower."""
    due = time.monotonic()
    while fleet.now < world.end and not stop.wait(max(due - time.monotonic(), 0.05)):
        due = time.monotonic() + fleet.cycle.total_seconds() / speed
        fleet.run_until(fleet.now + timedelta(seconds=1))
