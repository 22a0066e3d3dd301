"""Renews the home's certificate in the background, and finds out why the broker will not have it."""

import logging
import threading
from collections.abc import Callable

from protocol.errors import InputError
from protocol.slots import system_clock
from protocol.trust.identity import Identity, TurnedAway

log = logging.getLogger(__name__)

FIRST_LOOK_SECONDS, LOOK_EVERY_SECONDS = 5, 1800


class Renewer:
    def __init__(self, identity: Identity, is_connected: Callable[[], bool]) -> None:
        self._identity, self._is_connected = identity, is_connected
        self._stopping = threading.Event()
        self.warnings: tuple[str, ...] = ()

    def start(self) -> None:
        threading.Thread(target=self._run, name="renewal", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def look(self) -> None:
        identity, warning = self._identity, ""
        expires, is_due = identity.certificate.not_valid_after_utc, identity.is_due(system_clock())
        try:
            if is_due or not self._is_connected():
                identity.renew()
        except TurnedAway as error:
            warning = f"membership: {error}. The home runs on its own plan"
        except (InputError, OSError) as error:
            warning = (
                f"membership: the certificate ends on {expires:%Y-%m-%d}, and is not renewed yet: {error}" * is_due
            )
        if (renewed := identity.certificate.not_valid_after_utc) != expires:
            log.info("the certificate is renewed until %s", renewed.date())
        self.warnings = (warning,) if warning else ()

    def _run(self) -> None:
        pause = FIRST_LOOK_SECONDS
        while not self._stopping.wait(pause):
            self.look()
            pause = LOOK_EVERY_SECONDS
