"""Keeps an aggregator that may have been replaced from reaching the homes."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from protocol.messages import Message, Presence
from protocol.transport.link import Link

if TYPE_CHECKING:
    from aggregator.daemon.standby.lease import Lease

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.05
"""Well within the second after which a link connects again."""


def fence(link: Link, lease: "Lease") -> None:
    """Every part holds the link itself, so its methods are replaced."""
    publish, clear = link.publish, link.clear

    def publish_if_leading(topic: str, message: Message, retain: bool = False) -> bool:
        return lease.holds() and publish(topic, message, retain)

    def clear_if_leading(topic: str) -> None:
        if lease.holds():
            clear(topic)

    link.publish, link.clear = publish_if_leading, clear_if_leading  # type: ignore[method-assign]


@contextmanager
def watching(link: Link, lease: "Lease") -> Iterator[None]:
    """Stops the link with the lease. It would connect again, displace the new leader's, and repeat what it had sent."""

    def watch() -> None:
        has_greeted = False
        while not done.wait(_LOOK_SECONDS):
            may_be_displaced = link.connections > 0 and not link.ready.is_set()
            if lease.is_over or (may_be_displaced and not lease.is_confirmed):
                log.error("the store's lock is lost, so nothing is sent until it is held again")
                lease.end()
                if not lease.is_confirmed:
                    # A goodbye could come after the new leader's greeting.
                    link.ready.clear()
                link.stop()
                return
            if not has_greeted and lease.is_confirmed and (topic := link.presence_topic):
                # So the last leader may have left without one, and gateways repeat their offers only after an absence.
                greeting = Presence(online=False), Presence(online=True)
                has_greeted = all(link.publish(topic, each, retain=True) for each in greeting)

    done, watcher = threading.Event(), threading.Thread(target=watch, name="fence")
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
