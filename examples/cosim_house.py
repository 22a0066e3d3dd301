"""A small building simulator that `hearth-edge cosim` steers, minute by minute. It imports nothing of Hearthgrid.

Usage: python examples/cosim_house.py [DAYS]
"""

import json
import math
import subprocess
import sys
import sysconfig
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

HEARTH_EDGE, HOME = Path(sysconfig.get_path("scripts")) / "hearth-edge", Path(__file__).with_name("cosim-home.toml")
COMMAND = [str(HEARTH_EDGE), "cosim", str(HOME)]
START, STEP_HOURS = datetime.fromisoformat("2027-01-12T00:00:00+01:00"), 1 / 60
PUMP_KW, COP, LOSS_KW_PER_K, HOUSE_KWH_PER_K = 2.5, 3, 0.2, 8
BATTERY_KWH, BATTERY_KW, EFFICIENCY = 10, 5, 0.95


class House:
    def __init__(self) -> None:
        self.knobs: dict[str, Any] = {"climate.house": 20.5, "number.battery_power": 0, "switch.battery_remote": "off"}
        self.air_c, self.outdoor_c, self.soc = 20.5, 0.0, 0.1
        self.kw = {"grid": 0.0, "heating": 0.0, "battery": 0.0}

    def obey(self, service: str, data: dict[str, Any]) -> None:
        switched = service.removeprefix("switch.turn_")
        self.knobs[data["entity_id"]] = data.get("temperature", data.get("value", switched))

    def step(self, now: datetime) -> None:
        self.outdoor_c = 2 - 4 * math.cos((now.hour + now.minute / 60 - 3) * math.pi / 12)
        starts_below_c = self.knobs["climate.house"] + (0.2 if self.kw["heating"] else -0.2)
        heating_kw = PUMP_KW if self.air_c < starts_below_c else 0.0
        self.air_c += (COP * heating_kw - LOSS_KW_PER_K * (self.air_c - self.outdoor_c)) * STEP_HOURS / HOUSE_KWH_PER_K
        house_kw = heating_kw + (1.2 if 17 <= now.hour < 22 else 0.3)
        # Left to itself, the battery holds the meter at zero.
        is_remote = self.knobs["switch.battery_remote"] == "on"
        wanted_kw = self.knobs["number.battery_power"] / 1000 if is_remote else -house_kw
        battery_kw = min(max(wanted_kw, -BATTERY_KW if self.soc > 0.1 else 0), BATTERY_KW if self.soc < 1 else 0)
        self.soc += battery_kw * (EFFICIENCY if battery_kw > 0 else 1 / EFFICIENCY) * STEP_HOURS / BATTERY_KWH
        self.kw = {"grid": house_kw + battery_kw, "heating": heating_kw, "battery": battery_kw}

    def states(self) -> dict[str, Any]:
        knobs = self.knobs
        return {f"sensor.{name}": state(round(kw, 3), unit_of_measurement="kW") for name, kw in self.kw.items()} | {
            "sensor.outdoor": state(round(self.outdoor_c, 1)),
            "sensor.battery_level": state(round(100 * min(self.soc, 1), 1), unit_of_measurement="%"),
            "climate.house": state("heat", temperature=knobs["climate.house"], current_temperature=self.air_c),
            "number.battery_power": state(knobs["number.battery_power"], unit_of_measurement="W", min=-5000, max=5000),
            "switch.battery_remote": state(knobs["switch.battery_remote"]),
        }


def state(value: object, **attributes: object) -> dict[str, Any]:
    return {"state": str(value), "attributes": attributes}


def price(now: datetime) -> float:
    return 0.15 if now.hour < 6 else 0.50 if 16 <= now.hour < 21 else 0.28


def main(days: float) -> None:
    houses, bills = {"steered": House(), "left alone": House()}, {"steered": 0.0, "left alone": 0.0}
    with subprocess.Popen(COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as gateway:
        assert gateway.stdin is not None
        assert gateway.stdout is not None
        for minute in range(round(days * 1440)):
            now = START + timedelta(minutes=minute)
            line = {"time": now.isoformat(), "states": houses["steered"].states()}
            print(json.dumps(line), file=gateway.stdin, flush=True)
            answer = json.loads(gateway.stdout.readline() or sys.exit("the gateway has ended"))
            for call in answer["calls"]:
                houses["steered"].obey(call["service"], call["data"])
            for name, house in houses.items():
                house.step(now)
                bills[name] += house.kw["grid"] * STEP_HOURS * (price(now) if house.kw["grid"] > 0 else 0.08)
    print(json.dumps({"bills": {name: round(bill, 2) for name, bill in bills.items()}, "saved": answer["saved"]}))


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 2)
