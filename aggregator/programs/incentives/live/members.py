"""The homes that have joined: who can be asked, what they would draw, and how they have answered before."""

import math
from datetime import datetime

from aggregator.fleet.homes import Home
from aggregator.programs.base import Context
from aggregator.programs.export_room import export_room
from aggregator.programs.incentives.live.model import IncentiveModel
from aggregator.programs.incentives.live.payment import adjusted_until
from aggregator.programs.incentives.live.records import IncentiveRequest
from aggregator.programs.incentives.live.tables import IncentiveTables
from aggregator.settlement.baselines import baseline_kw
from aggregator.settlement.days import event_day
from aggregator.span import Span
from hearth_runtime.errors import InputError
from protocol.incentives.messages import Incentive
from protocol.messages import MAX_POWER_KW

NO_HOMES = "no home that has joined is online. One joins with incentives = true in its [aggregator] table"
_LEAST_ROOM_KW = 0.05


class Members:
    def __init__(self, context: Context) -> None:
        self.context, self.tables, self.model = context, IncentiveTables(context.store.sql), IncentiveModel(context)
        self.may_lack_offers: set[str] = set()

    def online(self, request: IncentiveRequest, now: datetime) -> list[Home]:
        homes, taken = self.context.fleet.within(request.group), self.context.calendar.paid_homes(request.span)
        return [home for home in homes if home.health.incentives and home.can_be_asked(now) and home.name not in taken]

    def room_kw(self, request: IncentiveRequest, now: datetime, own_id: int | None = None) -> tuple[float | None, str]:
        """What fits under the export limits, and a note if that is less than the target. No room is an `InputError`."""
        weights = {home.name: 1.0 for home in self.online(request, now)}
        room = export_room(self.context, request.group, weights, request.span, now, own_id)
        if (kw := round(float(room.kw.min()), 3)) < _LEAST_ROOM_KW:
            raise InputError(f"{room.limit} leaves no room for a reduction from {request.span}")
        note = f"the target is cut to {kw:.3g} kW, since {room.limit} would undo more" if kw < request.target_kw else ""
        return kw if math.isfinite(kw) else None, note

    def send(self, home: str, offer: Incentive) -> None:
        if not self.context.signals.publish(home, "incentive", offer):
            self.may_lack_offers.add(home)

    def baseline_kw(self, home: str, span: Span, now: datetime) -> float:
        rules = self.context.settlement.rules
        day = event_day(self.context.settlement.site(home, span.start), span, rules, adjusted_until(now.timestamp()))
        return round(min(max(baseline_kw(day, rules), -MAX_POWER_KW), MAX_POWER_KW), 4)
