"""Processor time to receive, decode and confirm a reading with plain paho, as a ratio to the aggregator's own link."""

import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from ingest import HOMES, connected, send_all, start_broker, states

from aggregator.fleet.bulk_link import BulkLink
from fleet_sim.support.scratch import free_port
from hearth_runtime.addresses import BrokerAddress
from protocol.messages import Receipt
from protocol.transport.codec import Delivery, encode
from protocol.transport.link import Link
from protocol.transport.topics import Topics

ROUNDS, MINUTE, TOPICS = 5, 30_000_000, Topics("measured")


class PlainLink(Link):
    def publish_receipts(self, receipts: Sequence[tuple[str, bytes]]) -> None:
        """At QoS 0, as the bulk link sends them."""
        for topic, body in receipts:
            self._client.publish(topic, body)


def send_and_await_receipts(broker: BrokerAddress) -> None:
    with connected(broker, TOPICS.down("+", "receipt")) as homes:
        send_all(homes, states(TOPICS, range(MINUTE, MINUTE + 1)), HOMES)


def microseconds_a_reading(link: Link, homes: ProcessPoolExecutor) -> float:
    link.start()
    assert link.ready.wait(60)
    began, sending = time.process_time(), homes.submit(send_and_await_receipts, link.broker)
    receipt = TOPICS.down("home", "receipt"), encode(Receipt(state_id="0" * 16))
    while not sending.done():
        time.sleep(0.05)
        link.deliver((taken := list[Delivery]()).append)
        link.publish_receipts([receipt] * len(taken))
    used = time.process_time() - began
    link.stop()
    sending.result()
    return 1e6 * used / HOMES


def main() -> None:
    with TemporaryDirectory() as folder, ExitStack() as stack:
        stack.callback(start_broker(Path(folder), broker := BrokerAddress("127.0.0.1", free_port())).kill)
        homes, ratios = stack.enter_context(ProcessPoolExecutor(1, get_context("spawn"))), []
        for _ in range(ROUNDS):
            links = (kind(broker, kind.__name__, None, [TOPICS.up("+", "+")]) for kind in (PlainLink, BulkLink))
            plain, bulk = (microseconds_a_reading(link, homes) for link in links)
            ratios.append(plain / bulk)
            print(f"plain paho {plain:.0f} µs a reading, the bulk link {bulk:.0f} µs: {ratios[-1]:.1f}")
        print(f"median ratio {median(ratios):.1f}")


if __name__ == "__main__":
    main()
