"""How much each home has sent in this minute."""

from datetime import datetime

from aggregator.fleet.membership.settings import HomeLimits
from protocol.transport.codec import Refusal


class Rates:
    def __init__(self, limits: HomeLimits) -> None:
        self._most_messages, self._most_bytes = limits.messages_a_minute, limits.megabytes_a_minute * 2**20
        self._sent: dict[str, tuple[int, int]] = {}
        self._minute = 0
        self.flooding: set[str] = set()
        """Those that have sent twice what they may."""

    def begin_new_minute(self, now: datetime) -> bool:
        """False, and nothing changes, while it is still the same minute."""
        if is_new := self._minute != (minute := int(now.timestamp() // 60)):
            self._minute, self._sent = minute, {}
        return is_new

    def count(self, name: str, size: int, is_muted: bool = False) -> None:
        """Raises a `Refusal` for a message that is one too many."""
        sent = self._sent
        messages, sent_bytes = sent.get(name, (0, 0))
        sent[name] = messages, sent_bytes = messages + 1, sent_bytes + size
        if is_muted or messages > self._most_messages or sent_bytes > self._most_bytes:
            if messages > 2 * self._most_messages or sent_bytes > 2 * self._most_bytes:
                self.flooding.add(name)
            raise Refusal("too_frequent", "this home sends more than it may in a minute")
