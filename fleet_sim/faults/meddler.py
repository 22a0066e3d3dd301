"""Stands between one gateway and Mosquitto with the keys of both, as a faulty or hostile broker would."""

import asyncio
import random
import ssl
import threading
from contextlib import suppress
from enum import StrEnum
from pathlib import Path

from hearth_runtime.addresses import BrokerAddress

_PUBLISH = 3
_HELD_SECONDS = 1.0


class Meddling(StrEnum):
    NONE, CUT, REPEAT, REORDER, GARBLE = "none", "cut", "repeat", "reorder", "garble"


class Meddler:
    def __init__(self, broker: BrokerAddress, broker_folder: Path, as_gateway: ssl.SSLContext, seed: int) -> None:
        self.meddling, self.meddled = Meddling.NONE, 0
        self._broker, self._as_gateway, self._rng = broker, as_gateway, random.Random(seed)
        self._writers: set[asyncio.StreamWriter] = set()
        as_broker = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        as_broker.load_cert_chain(broker_folder / "broker.pem", broker_folder / "broker.key")
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda *_: None)
        self._server = self._loop.run_until_complete(asyncio.start_server(self._connect, "127.0.0.1", 0, ssl=as_broker))
        self.address = BrokerAddress("127.0.0.1", self._server.sockets[0].getsockname()[1], has_tls=True)
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def meddle(self, meddling: Meddling) -> None:
        """A cut swallows all without a sign, and the connection breaks only when it ends."""
        was_cut, self.meddling = self.meddling == Meddling.CUT, meddling
        if was_cut or meddling == Meddling.GARBLE:
            self._loop.call_soon_threadsafe(self._hang_up)

    def close(self) -> None:
        async def finish() -> None:
            self._server.close()
            self._hang_up()
            await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True)

        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(finish(), self._loop).result(5)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _hang_up(self) -> None:
        while self._writers:
            self._writers.pop().transport.abort()

    async def _connect(self, from_gateway: asyncio.StreamReader, to_gateway: asyncio.StreamWriter) -> None:
        try:
            from_broker, to_broker = await asyncio.open_connection(
                self._broker.host, self._broker.port, ssl=self._as_gateway
            )
        except OSError:
            to_gateway.transport.abort()
            return
        self._writers |= {to_gateway, to_broker}
        await asyncio.gather(self._pass_on(from_gateway, to_broker), self._pass_on(from_broker, to_gateway))

    async def _pass_on(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.IncompleteReadError):
            while True:
                self._forward(await _packet(reader), writer)
        self._writers.discard(writer)
        writer.transport.abort()

    def _forward(self, packet: bytes, writer: asyncio.StreamWriter) -> None:
        def send(sent: bytes) -> None:
            if not writer.is_closing():
                writer.write(sent)

        is_message = packet[0] >> 4 == _PUBLISH
        self.meddled += is_message and self.meddling != Meddling.NONE
        match self.meddling:
            case Meddling.CUT:
                pass
            case Meddling.REPEAT if is_message:
                send(packet + packet)
                self._loop.call_later(self._rng.uniform(0, 30 * _HELD_SECONDS), send, packet)
            case Meddling.REORDER if is_message:
                self._loop.call_later(self._rng.uniform(0, 2 * _HELD_SECONDS), send, packet)
            case Meddling.GARBLE if is_message and len(packet) > 1000:
                at = self._rng.randrange(200, len(packet))
                send(packet[:at] + bytes([packet[at] ^ 1]) + packet[at + 1 :])
            case _:
                send(packet)


async def _packet(reader: asyncio.StreamReader) -> bytes:
    head, length, shift = await reader.readexactly(1), 0, 0
    while shift == 0 or head[-1] & 0x80:
        head += await reader.readexactly(1)
        length, shift = length | (head[-1] & 0x7F) << shift, shift + 7
    return head + await reader.readexactly(length)
