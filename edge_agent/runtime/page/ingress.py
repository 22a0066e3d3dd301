"""The page behind Home Assistant's ingress, where the Supervisor has signed the visitor in and is the only caller."""

import ipaddress
from dataclasses import dataclass

from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from edge_agent.runtime.page.exchange import PageExchange

HUNG_SECONDS = 180
"""A plan can take a minute on a small board."""
HUNG_WITHOUT_GATEWAY_SECONDS = 3600
"""The loop is also silent while a gateway starts, and while set-up tries the devices."""


@dataclass(frozen=True)
class SupervisorOnly:
    """Middleware that also answers the Supervisor's watchdog. Any app can send headers, so only the peer counts."""

    app: ASGIApp
    supervisor: ipaddress.IPv4Address | ipaddress.IPv6Address
    exchange: PageExchange

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self.app
        if not (scope.get("client") and self._is_supervisor(scope["client"][0])):
            answer = PlainTextResponse("This page opens only in Home Assistant.", 403)
        elif scope["path"] == "/health":
            limit_seconds = HUNG_SECONDS if self.exchange.view else HUNG_WITHOUT_GATEWAY_SECONDS
            is_hung = self.exchange.silent_seconds > limit_seconds
            answer = PlainTextResponse("the control loop hangs", 503) if is_hung else PlainTextResponse("ok")
        await answer(scope, receive, send)

    def _is_supervisor(self, peer: str) -> bool:
        address = ipaddress.ip_address(peer)
        return (getattr(address, "ipv4_mapped", None) or address) == self.supervisor
