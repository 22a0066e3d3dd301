"""`hearth-edge run`."""

import logging
import random
import zlib
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from edge_agent.daemon import run_until
from edge_agent.drivers.simulated.generated import DayAheadMarket, GeneratedPrices, GeneratedWeather, generated_days
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.drivers.simulated.surroundings import DayByDay
from edge_agent.gateway import Gateway
from edge_agent.outlook import Outside
from edge_agent.settings import HomeSettings, Membership
from edge_agent.store import Store
from edge_agent.tariff import TariffPrices
from protocol.console import log_to_stderr, stop_requested
from protocol.data_dir import claim_data_dir
from protocol.errors import InputError, first_fault
from protocol.load_forecast import HISTORY_DAYS
from protocol.prices import PriceFeed, PriceFile
from protocol.settings import load_settings
from protocol.slots import system_clock
from protocol.weather import WeatherFeed, WeatherFile

log = logging.getLogger(__name__)

EXAMPLE_HOME = Path(__file__).parents[1] / "example_home.toml"


def run(
    home_file: Annotated[
        Path, typer.Argument(metavar="[HOME.toml]", help="The home's settings.", show_default="an example home")
    ] = EXAMPLE_HOME,
    simulate: Annotated[bool, typer.Option("--simulate", help="Run a simulated home in real time.")] = False,
    data_dir: Annotated[
        Path | None, typer.Option(help="Where the gateway keeps its store.", show_default="hearth-edge-data/NAME")
    ] = None,
    broker: Annotated[str | None, typer.Option(help="Join the aggregator at mqtt://HOST:PORT.")] = None,
    name: Annotated[str | None, typer.Option("--home", help="This home's name in the fleet.")] = None,
    fleet: Annotated[str | None, typer.Option(help="The fleet to join.", show_default="default")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the simulated weather and prices.")] = 1,
) -> None:
    """Read, plan and steer the home until stopped."""
    home = _with_membership(load_settings(home_file, HomeSettings), broker=broker, home=name, fleet=fleet)
    if not simulate:
        raise InputError("this release has no driver for real devices. Add --simulate to run a simulated home")
    feed: PriceFeed = DayAheadMarket(GeneratedPrices(seed, home.zone), home.zone)
    if home.tariff.prices_file:
        feed = PriceFile(home_file.parent / home.tariff.prices_file.expanduser(), home.zone)
    weather: WeatherFeed = GeneratedWeather(seed, home.zone)
    if home.weather.file:
        weather = WeatherFile(home_file.parent / home.weather.file.expanduser(), home.zone)
    name = home.aggregator.home if home.aggregator else name or "home"
    data_dir = data_dir or Path("hearth-edge-data", name)

    log_to_stderr(logging.INFO)
    stop, now, number = stop_requested(), system_clock().replace(microsecond=0), zlib.crc32(name.encode())
    with claim_data_dir(data_dir), closing(Store(data_dir / "gateway.db")) as store:
        driver = SimulatedHome(home, DayByDay(generated_days(seed, number), home.zone), [seed, number], now)
        outside = Outside(TariffPrices(home.tariff, feed, home.zone), weather)
        delay_s = random.uniform(0, home.timing.start_spread_seconds)
        gateway = Gateway(home, driver, outside, store, now, start_delay_s=delay_s)
        if store.is_empty():
            gateway.save(driver.live_through_past(HISTORY_DAYS))
        log.info("simulating %s, with its store in %s. Ctrl-C stops it", name, data_dir)
        run_until(stop, gateway, home)


def _with_membership(settings: HomeSettings, **flags: str | None) -> HomeSettings:
    """Flags override the file's `[aggregator]` table."""
    given = {key: value for key, value in flags.items() if value is not None}
    table = (settings.aggregator.model_dump() if settings.aggregator else {}) | given
    if not table:
        return settings
    if missing := [f"--{key}" for key in ("broker", "home") if key not in table]:
        raise InputError(f"joining a fleet also needs {' and '.join(missing)}")
    try:
        return settings.model_copy(update={"aggregator": Membership.model_validate(table)})
    except ValidationError as error:
        raise InputError(f"--{first_fault(error)}") from error
