"""A gateway that uses only paho-mqtt and docs/protocol.md. Run: python own_gateway.py HOST PORT NAME

It stands for a home that draws a steady 1 kW, offers a battery, and declines every schedule.
"""

import json
import logging
import sys
import time
from datetime import UTC, datetime
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

host, port, name = sys.argv[1:]
HOME = f"hearthgrid/default/homes/{name}"
LOAD_KW, SLOTS, REPORT_SECONDS = 1.0, 96, 5
unconfirmed: dict[str, dict[str, Any]] = {}


def iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def message(kind: str, **fields: Any) -> str:
    return json.dumps({"version": 1, "type": kind, **fields})


def send(kind: str, **fields: Any) -> None:
    client.publish(f"{HOME}/up/{kind}", message(kind, **fields), qos=1, retain=kind == "presence")


def send_offer() -> None:
    def steady(**values: float) -> dict[str, list[float]]:
        return {key: [value] * SLOTS for key, value in values.items()}

    now = time.time()
    battery = steady(planned_kw=0, down_kw=2, up_kw=2, below_kwh=3, above_kwh=3)
    grid = steady(planned_kw=LOAD_KW, down_kw=2, up_kw=2, uncertainty_kw=0.1, import_price=0.3, export_price=0.08)
    send("offer", sent=iso(now), start=iso(now // 900 * 900), storages=[battery], **grid)


def on_connect(*_: Any) -> None:
    client.subscribe([(f"{HOME}/down/+", 1), ("hearthgrid/default/all/presence", 1)])
    send("presence", online=True)


def on_message(_client: Any, _data: Any, received: mqtt.MQTTMessage) -> None:
    match json.loads(received.payload or "null"):
        case {"version": 1, "type": "presence", "online": True}:
            send_offer()
        case {"version": 1, "type": "receipt", "state_id": batch}:
            unconfirmed.pop(batch, None)
            logging.info("batch %s is stored", batch)
        case {"version": 1, "type": "schedule", "id": signal_id, "start": start}:
            send("reply", signal_id=signal_id, status="declined", start=start, expected_kw=[LOAD_KW], cost=0)


logging.basicConfig(level=logging.INFO)
client = mqtt.Client(CallbackAPIVersion.VERSION2)
client.will_set(f"{HOME}/up/presence", message("presence", online=False), qos=1, retain=True)
client.on_connect, client.on_message = on_connect, on_message
client.connect(host, int(port))
client.loop_start()

end = int(time.time()) // REPORT_SECONDS * REPORT_SECONDS
while True:
    end += REPORT_SECONDS
    time.sleep(max(end - time.time(), 0))
    unconfirmed[str(end)] = {"start": iso(end - REPORT_SECONDS), "end": iso(end), "grid_kw": LOAD_KW}
    for batch_id, reading in list(unconfirmed.items()):
        send("state", id=batch_id, readings=[reading])
    if end % 900 == 0:
        send_offer()
