"""An MQTT broker inside the process, on loopback. It suits a trial or a small fleet; production runs Mosquitto."""

import asyncio
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from amqtt.broker import Broker
from amqtt.session import Session

from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.web.server import listen

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
_PATIENCE_SECONDS = 10


class _Broker(Broker):  # type: ignore[misc]
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # amqtt would send each new client the retained messages of every other client's subscriptions.
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)

    async def _delete_session(self, client_id: str) -> None:
        # amqtt would leave a client that is taken over connected, but with no subscriptions.
        _, handler = self._sessions.get(client_id, (None, None))
        writer = handler and handler.writer
        await super()._delete_session(client_id)
        if writer:
            await writer.close()


@contextmanager
def embedded_broker(port: int = 0) -> Iterator[BrokerAddress]:
    with listen(LOOPBACK, port, "--mqtt-port") as probe:
        address = BrokerAddress(LOOPBACK, probe.getsockname()[1])

    async def start() -> Broker:
        broker = _Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"{address.host}:{address.port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
        await broker.start()
        return broker

    async def stop(broker: Broker) -> None:
        try:
            await asyncio.wait_for(broker.shutdown(), _PATIENCE_SECONDS)
        finally:
            leftovers = asyncio.all_tasks() - {asyncio.current_task()}
            for task in leftovers:
                task.cancel()
            await asyncio.gather(*leftovers, return_exceptions=True)

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="broker", daemon=True)
    thread.start()
    try:
        broker = asyncio.run_coroutine_threadsafe(start(), loop).result()
        try:
            yield address
        finally:
            try:
                asyncio.run_coroutine_threadsafe(stop(broker), loop).result(2 * _PATIENCE_SECONDS)
            except Exception as error:
                log.warning("the embedded broker did not stop cleanly: %r", error)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
