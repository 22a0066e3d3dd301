"""How fast readings are stored and confirmed, as a ratio to a paho subscriber that only counts the same messages.

python benchmarks/ingest.py [POSTGRESQL_URL_OF_AN_EMPTY_DATABASE [WORKERS]]
"""

import json
import multiprocessing
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from aggregator.settings import SETTINGS_FILE
from fleet_sim.faults.processes import Broker
from fleet_sim.load.run import home_name
from fleet_sim.load.server import Server
from fleet_sim.support.scratch import free_port, wait_for
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.slots import from_epoch
from protocol.messages import Health, Reading, State
from protocol.transport import mqtt_packets as packets
from protocol.transport.codec import encode
from protocol.transport.topics import Topics

HOMES, MINUTES_A_ROUND, ROUNDS = 10_000, 8, 5
MESSAGES = HOMES * MINUTES_A_ROUND


def states(topics: Topics, minutes: range) -> bytes:
    """One reading in each, as a gateway sends them."""
    sent, health = list[bytes](), Health(model="starter")
    for minute in minutes:
        for number in range(HOMES):
            times = {"start": from_epoch(60 * minute), "end": from_epoch(60 * minute + 60)}
            reading = Reading(**times, grid_kw=number % 977 / 100, load_kw=number % 113 / 100)
            state = State(id=f"{minute:08x}{number:08x}", readings=(reading,), health=health)
            sent.append(
                packets.publish_packet(topics.up(home_name(number), "state"), encode(state), len(sent) % 65535 + 1)
            )
    return b"".join(sent)


@contextmanager
def connected(broker: BrokerAddress, topic_filter: str) -> Iterator[socket.socket]:
    with socket.create_connection((broker.host, broker.port), timeout=120) as link:
        link.sendall(packets.packet(packets.CONNECT, packets.sized(b"MQTT") + b"\4\2\0\0" + packets.sized(b"")))
        link.recv(4)
        link.sendall(packets.packet(packets.SUBSCRIBE, b"\0\1" + packets.sized(topic_filter.encode()) + b"\0"))
        link.recv(5)
        yield link


def send_all(link: socket.socket, flood: bytes, receipts: int) -> None:
    """Returns once the broker has it all, and so many receipts have come."""
    (sender := threading.Thread(target=link.sendall, args=(flood,))).start()
    reader = packets.PacketReader(2**20)
    while receipts > 0:
        receipts -= sum(first & packets.KIND == packets.PUBLISH for first, _ in reader.feed(link.recv(2**20)))
        time.sleep(0.005)
    sender.join()


def count_with_paho(broker: BrokerAddress, topic_filter: str, parent: Connection) -> None:
    client, count = mqtt.Client(CallbackAPIVersion.VERSION2), 0

    def on_message(*_: object) -> None:
        nonlocal count
        if (count := count + 1) % MESSAGES == 0:
            parent.send("counted")

    client.on_message, client.on_subscribe = on_message, lambda *_: parent.send("subscribed")
    client.connect(broker.host, broker.port)
    client.subscribe(topic_filter, qos=1)
    client.loop_forever()


def start_broker(folder: Path, address: BrokerAddress) -> Broker:
    queue = "max_queued_messages 1000000\nmax_inflight_messages 1000\nset_tcp_nodelay true"
    (folder / "conf").write_text(f"listener {address.port} 127.0.0.1\nallow_anonymous true\n{queue}\n")
    (broker := Broker(folder / "conf", folder / "broker.log")).start()
    return broker


def main(url: str = "", workers: str = "0") -> None:
    with (
        TemporaryDirectory() as scratch,
        Server(folder := Path(scratch), BrokerAddress("127.0.0.1", free_port())) as server,
    ):
        server.callback(start_broker(folder, server.broker).kill)
        if url:
            server.data_dir.mkdir()
            (server.data_dir / SETTINGS_FILE).write_text(
                f"[store]\nurl = {json.dumps(url)}\n[ingest]\nworkers = {workers}\n"
            )
        server.start()
        for number in range(int(workers)):
            server.spawn("ingest", str(number + 1), "--broker", str(server.broker), "--fleet", server.topics.fleet)
        assert not int(workers) or wait_for(
            lambda: (folder / "ingest.log").read_text().count("connected") == int(workers), 60
        )
        other, (paho, child) = Topics("only-counted"), multiprocessing.Pipe()
        multiprocessing.Process(
            target=count_with_paho, args=(server.broker, other.up("+", "+"), child), daemon=True
        ).start()
        paho.recv()
        first, ratios = int(time.time() // 60) - 1 - ROUNDS * MINUTES_A_ROUND, []
        with connected(server.broker, server.topics.down("+", "receipt")) as link, closing(paho):
            send_all(link, states(server.topics, range(first, first + 1)), HOMES)
            for start in range(first + 1, first + 1 + ROUNDS * MINUTES_A_ROUND, MINUTES_A_ROUND):
                counted, stored = (
                    states(topics, range(start, start + MINUTES_A_ROUND)) for topics in (other, server.topics)
                )
                began = time.perf_counter()
                send_all(link, counted, 0)
                paho.recv()
                between = time.perf_counter()
                send_all(link, stored, MESSAGES)
                counting, storing = MESSAGES / (between - began), MESSAGES / (time.perf_counter() - between)
                ratios.append(storing / counting)
                print(
                    f"paho counts {counting:,.0f} a second; {storing:,.0f} are stored and confirmed: {ratios[-1]:.2f}"
                )
        print(f"median ratio {median(ratios):.2f}; refused: {server.call('GET', '/status')['refused']}")


if __name__ == "__main__":
    main(*sys.argv[1:])
