"""Homes drawn at random. Each has a battery, and most have PV."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from edge_agent.devices import Device
from edge_agent.devices.battery import Battery
from edge_agent.devices.pv import Pv
from edge_agent.drivers.surroundings import generated_days
from fleet_sim.populations.dwelling import Dwelling
from protocol.settings import Section

_SHARE_WITH_PV = 0.8
_BATTERIES_KWH_AND_KW = (5.0, 2.5), (7.0, 3.5), (10.0, 5.0), (13.5, 5.0)
_DEVICES_STREAM = 100


class GeneratedHomes(Section):
    kind: Literal["generated"]
    count: int = Field(ge=1, le=100)
    """Each gateway holds seven files open, and paho-mqtt cannot use a descriptor above 1,023."""

    def dwellings(self, seed: int, data_dir: Path) -> list[Dwelling]:
        return [
            Dwelling(f"home-{number:03}", _draw_devices(seed, number), generated_days(seed, number))
            for number in range(1, self.count + 1)
        ]


def _draw_devices(seed: int, number: int) -> dict[str, Device]:
    rng = np.random.default_rng([seed, _DEVICES_STREAM, number])
    kwh, kw = _BATTERIES_KWH_AND_KW[rng.integers(len(_BATTERIES_KWH_AND_KW))]
    battery = Battery(capacity_kwh=kwh, charge_kw=kw, discharge_kw=kw, min_soc=0.1, max_soc=0.95, soc=0.15)
    if rng.random() > _SHARE_WITH_PV:
        return {"battery": battery}
    return {"roof": Pv(peak_kw=round(rng.uniform(3, 7), 1)), "battery": battery}
