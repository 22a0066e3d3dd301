"""The homes that have joined: who can be asked, what they would draw, and how they have answered before."""

from datetime import datetime

from aggregator.fleet.homes import Home
from aggregator.programs.base import Context
from aggregator.programs.incentives.live.model import IncentiveModel
from aggregator.programs.incentives.live.payment import adjusted_until
from aggregator.programs.incentives.live.tables import IncentiveTables
from aggregator.settlement.baselines import baseline_kw
from aggregator.settlement.days import event_day
from aggregator.span import Span
from protocol.incentives.messages import Incentive
from protocol.messages import MAX_POWER_KW

NO_HOMES = "no home that has joined is online. One joins with incentives = true in its [aggregator] table"


class Members:
    def __init__(self, context: Context) -> None:
        self.context, self.tables, self.model = context, IncentiveTables(context.store.sql), IncentiveModel(context)
        self.may_lack_offers: set[str] = set()

    def online(self, now: datetime) -> list[Home]:
        return [home for home in self.context.fleet if home.health.incentives and home.can_be_asked(now)]

    def send(self, home: str, offer: Incentive) -> None:
        if not self.context.signals.publish(home, "incentive", offer):
            self.may_lack_offers.add(home)

    def baseline_kw(self, home: str, span: Span, now: datetime) -> float:
        rules = self.context.settlement.rules
        day = event_day(self.context.settlement.site(home, span.start), span, rules, adjusted_until(now.timestamp()))
        return round(min(max(baseline_kw(day, rules), -MAX_POWER_KW), MAX_POWER_KW), 4)
