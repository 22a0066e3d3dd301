from aggregator.fleet import bulk_link
from protocol.transport import inbox
from tests.support.aggregators import RunningAggregator
from tests.support.messages import reading, state
from tests.support.system import eventually


def test_under_overload_intake_slows_says_so_and_catches_up_with_nothing_lost(
    mosquitto, connect, tmp_path, monkeypatch, caplog
):
    for name, value in {"SLOW_ABOVE_BYTES": 20_000, "BYTES_A_TURN": 5000, "OVERLOAD_AFTER_SECONDS": 0}.items():
        monkeypatch.setattr(bulk_link, name, value)
    monkeypatch.setattr(bulk_link, "_LONGEST_PAUSE_SECONDS", 60)
    monkeypatch.setattr(inbox, "MAX_BYTES", 60_000)
    homes = connect(mosquitto.address, "hearthgrid/f/homes/+/down/receipt")
    running, names = RunningAggregator(mosquitto.address, homes, tmp_path / "store.db"), [f"h{n}" for n in range(400)]
    service = running.service
    try:
        assert service.warnings(running.now) == []
        for name in names:
            running.send(name, state("b", reading(-1)))
        eventually(lambda: service.link.is_overloaded)
        assert 20_000 < service.link.inbox.live_bytes < 60_000
        assert service.warnings(running.now) == [bulk_link.OVERLOAD_WARNING]
        assert caplog.text.count("intake was slowed") == 1
        assert homes.received == []

        running.until(lambda: len(homes.received) == len(names))
        assert running.rows("SELECT count(DISTINCT home) FROM readings") == [(len(names),)]
        assert service.link.refusals.counts() == {}
    finally:
        running.stop()


def test_a_message_too_large_to_hold_is_refused_and_the_next_is_read(mosquitto, connect, tmp_path):
    homes = connect(mosquitto.address, "hearthgrid/f/homes/+/down/receipt")
    running = RunningAggregator(mosquitto.address, homes, tmp_path / "store.db")
    try:
        running.send("a", bytes(6 * 2**20), "device_model")
        running.send("a", state("b", reading(-1)))
        running.until(lambda: running.sent_to("a", "receipt"))
        assert running.service.link.refusals.counts() == {"oversized": 1}
    finally:
        running.stop()
