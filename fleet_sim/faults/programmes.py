"""The programmes under test: what homes join, what the operator asks for, and which signals are in force."""

from collections.abc import Iterator
from datetime import datetime

from edge_agent.cycle.gateway import Gateway
from edge_agent.home.tariff import coming_prices
from edge_agent.programs.dispatch.program import HomeDispatch
from edge_agent.programs.incentives.program import HomeIncentives
from edge_agent.programs.load_control.program import HomeLoadControl
from edge_agent.programs.pricing.program import HomePricing

PROGRAMMES, BY_OWN_CLOCK = ("dispatch", "incentives", "load_control", "pricing"), ("incentives", "pricing")
BOOKED = "dispatch", "incentives", "load_control"
"""Prices are billed when their first day ends, which is after most runs."""
JOINED = {"dynamic_prices": True, "incentives": True}
EVENTS: dict[str, tuple[str, dict[str, object]]] = {
    "/load-control/requests": ("shed_kw", {"minutes": 15, "recovery_minutes": 10}),
    "/incentives/requests": ("target_kw", {"minutes": 15, "rate_range": (0.5, 1)}),
}
"""By route, the key of a request's power, and its other terms."""


def in_force(gateway: Gateway, device: str, now: datetime) -> Iterator[tuple[str, datetime]]:
    for program in gateway.programs:
        match program:
            case HomeDispatch() if program.schedule:
                yield "dispatch", program.schedule.expires
            case HomeLoadControl() if device in program.switched and (switching := program.switching(now)):
                yield "load_control", switching.expires
            case HomeIncentives():
                begun = (deal.offer for deal in program.deals(now) if deal.max_kw and deal.offer.start <= now)
                yield from (("incentives", offer.expires) for offer in begun)
            case HomePricing() if program.signal and coming_prices(program, now) is not None:
                yield "pricing", program.signal.expires
