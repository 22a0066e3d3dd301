"""Confirms each curfew, and bounds the home's plan by the newest."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np
from protocol.messages.curfew import Curfew, CurfewReply
from pydantic import TypeAdapter

from edge_agent.forecast.outlook import Outlook
from edge_agent.planning.plan import GridBounds
from edge_agent.planning.planner import HomePlanner
from edge_agent.programs.freshness import check_life, check_order
from edge_agent.programs.program import Cycle, HomeProgram, MemberHome
from edge_agent.store.kept import Kept
from protocol.messages import Message

_CURFEW = Kept("curfew", TypeAdapter(Curfew))


class HomeCurfew(HomeProgram):
    takes = (Curfew,)

    def __init__(self, member: MemberHome) -> None:
        super().__init__(member)
        self._curfew = _CURFEW.read(member.store)
        self._planned: Curfew | None = None

    def take(self, message: Message, now: datetime) -> bool:
        assert isinstance(message, Curfew)
        check_life(message, now)
        check_order(message, self._curfew, now)
        self._curfew = message
        _CURFEW.save(self.member.store, message)
        self.outgoing.append(CurfewReply(signal_id=message.id, event=message.event))
        return True

    def needs_plan(self, cycle: Cycle) -> bool:
        """A curfew can expire within a slot."""
        return self._planned is not None and self._planned.expires <= cycle.snapshot.time

    def bounds(self, cycle: Cycle, planner: HomePlanner, outlook: Outlook) -> GridBounds | None:
        self._planned = curfew = None if cycle.controls.opted_out else self._unexpired(cycle.snapshot.time)
        if curfew is None or curfew.max_kw is None:
            return None
        starts = outlook.horizon.edges[:-1]
        is_within = (curfew.start.timestamp() <= starts) & (starts < curfew.expires.timestamp())
        return GridBounds(np.full(len(starts), -np.inf), np.where(is_within, curfew.max_kw, np.inf))

    def expiries(self, now: datetime) -> Iterable[datetime]:
        return [self._planned.expires] if self._planned else []

    def _unexpired(self, now: datetime) -> Curfew | None:
        return self._curfew if self._curfew and now < self._curfew.expires else None
