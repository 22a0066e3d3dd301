"""Steps real gateways, and with a broker the real aggregator, on a virtual clock."""

import logging
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from aggregator.fleet.market import Market
from aggregator.fleet.meter_feed import MeteredGroup
from aggregator.openadr.settings import OpenAdrSettings
from aggregator.programs.pricing.terms import FleetPricing, RetailPricing
from aggregator.service import Aggregator, Resources
from aggregator.settings import AggregatorSettings, BidSettings
from aggregator.settlement.rules import Rules
from aggregator.store import Store as AggregatorStore
from edge_agent.cycle.gateway import Gateway
from edge_agent.drivers.simulated.clocked import ClockedHome
from edge_agent.home.settings import Membership
from edge_agent.programs.dispatch.program import HomeDispatch
from edge_agent.programs.program import Cycle
from edge_agent.store import Store as GatewayStore
from fleet_sim.simulation.scenario import CYCLE_SECONDS, World
from fleet_sim.simulation.traffic import Traffic
from fleet_sim.simulation.truth import Truth, watch_commands
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.sqlite.database import IN_MEMORY

CYCLE = timedelta(seconds=CYCLE_SECONDS)
ROUND_TRIP = timedelta(seconds=1)
"""The virtual time from a gateway's message to the aggregator's answer."""


@dataclass
class Lockstep:
    now: datetime
    cycle: timedelta = CYCLE
    gateways: list[Gateway] = field(default_factory=list)
    stores: list[GatewayStore] = field(default_factory=list)
    truths: list[Truth] = field(default_factory=list)
    aggregator: Aggregator | None = None
    traffic: Traffic = field(default_factory=Traffic)
    hung: list[Gateway] = field(default_factory=list)

    @property
    def inferences(self) -> int:
        return sum(gateway.forecaster.load.inferences for gateway in self.gateways + self.hung)

    def hang(self, gateway: Gateway) -> None:
        """The gateway does nothing more, and its connection stays open, so no last will tells the aggregator."""
        self.gateways.remove(gateway)
        self.hung.append(gateway)

    def run_until(self, end: datetime, on_cycle: Callable[[], None] = lambda: None) -> None:
        while self.now < end:
            for gateway in self.gateways:
                gateway.cycle(self.now)
            self.converse(ROUND_TRIP)
            self.now += self.cycle
            on_cycle()

    def converse(self, round_trip: timedelta = timedelta()) -> None:
        """Let both sides answer each other until neither has more to say, or the cycle is over."""
        if self.aggregator is None:
            return
        now = self.now
        while (now := now + round_trip) < self.now + self.cycle:
            self.traffic.settle()
            self.aggregator.step(now)
            self.traffic.settle()
            before = self.traffic.messages
            for gateway in self.gateways:
                gateway.exchange(now)
            is_busy = (
                any(each.is_waiting for each in self.aggregator.programmes) or self.aggregator.link.inbox.has_backlog
            )
            if self.traffic.messages == before and not is_busy:
                return


class IdleDispatch(HomeDispatch):
    """Answers each schedule as a sound gateway would, and goes on with its own plan."""

    def alternative(self, cycle: Cycle) -> None:
        super().alternative(cycle)

    def is_broken_by(self, cycle: Cycle, slot_mean_kw: float) -> bool:
        return False


def _make_idle(gateway: Gateway) -> None:
    sound = gateway.program(HomeDispatch)
    gateway.programs[gateway.programs.index(sound)] = IdleDispatch(sound.member)


@contextmanager
def lockstep(
    world: World,
    broker: BrokerAddress | None,
    market: Market | None = None,
    pricing: FleetPricing | RetailPricing | None = None,
    rules: Rules | None = None,
    load_control: bool = False,
    openadr: OpenAdrSettings | None = None,
    bids: BidSettings | None = None,
) -> Iterator[Lockstep]:
    """Each gateway starts with its home's history. With no broker, there is no aggregator and they work alone.

    With `rules` for settlement, the homes join incentives.
    """
    # A fleet's gateways would repeat their warnings without end. The results count what came of them.
    logging.getLogger("edge_agent.cycle.decider").setLevel(logging.ERROR)
    # A name of its own keeps the run apart from real fleets on the same broker.
    fleet_name, idle = f"sim-{secrets.token_hex(4)}", world.idle_homes
    with ExitStack() as stack:
        fleet = Lockstep(world.start, timedelta(seconds=world.cycle_seconds))
        if broker is not None:
            store = stack.enter_context(closing(AggregatorStore(IN_MEMORY)))
            # Unchecked, since `market` stands in for the feed that pricing asks for.
            tables: dict[str, object] = {"pricing": pricing, "settlement": rules or Rules(), "openadr": openadr}
            groups = {
                name: MeteredGroup(**each.model_dump(exclude={"homes"})) for name, each in world.scenario.groups.items()
            }
            tables |= {"groups": groups, "bids": bids} | ({"timezone": world.scenario.timezone} if groups else {})
            fleet.aggregator = Aggregator(
                store, broker, fleet_name, fleet.now, AggregatorSettings().model_copy(update=tables),
                Resources(fleet.traffic.make_link, market),
            )  # fmt: skip
            stack.callback(fleet.aggregator.stop)
            fleet.aggregator.fleet.place(world.home_groups, fleet.now)
            fleet.aggregator.start()
        for dwelling in world.dwellings:
            house, history, truth = world.house(dwelling)
            joined = {"dynamic_prices": pricing is not None, "incentives": rules is not None}
            joined["load_control"] = bool(load_control or world.scenario.event) and bool(dwelling.switched_units)
            named = {
                "broker": str(broker),
                "home": dwelling.name,
                "fleet": fleet_name,
                "flexibility": dwelling.flexibility,
            }
            membership = None if broker is None else Membership.model_validate(named | joined)
            own_store = stack.enter_context(closing(GatewayStore(IN_MEMORY)))
            settings = world.settings(dwelling, membership)
            watch_commands(devices := ClockedHome(settings, house, world.interfaces(dwelling)), truth, world.slots)
            gateway = Gateway(
                settings,
                devices,
                world.outside(dwelling),
                own_store,
                fleet.now,
                fleet.traffic.make_link,
                world.start_delay_s(dwelling),
            )
            if broker is not None and dwelling.name in idle:
                _make_idle(gateway)
            gateway.save(history)
            stack.callback(lambda running: running.stop(fleet.now), gateway)
            gateway.start()
            fleet.gateways.append(gateway)
            fleet.stores.append(own_store)
            fleet.truths.append(truth)
        fleet.converse()
        yield fleet
