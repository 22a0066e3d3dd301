"""The messages of a toy programme."""

from typing import Literal

from protocol.messages import Count, Identifier, Message, Power, Signal


class Curfew(Signal):
    """Draw no more than `max_kw` from `start` until `expires`. Null ends the curfew."""

    type: Literal["curfew"] = "curfew"
    event: Count
    max_kw: Power | None


class CurfewReply(Message):
    type: Literal["curfew_reply"] = "curfew_reply"
    signal_id: Identifier
    event: Count
