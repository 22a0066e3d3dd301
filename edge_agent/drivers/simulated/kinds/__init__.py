"""The simulated twin of each kind of device. `simulated/device.py` says what a twin provides."""

from collections.abc import Callable
from typing import Any

from edge_agent.drivers.simulated.device import Chance, SimulatedDevice
from edge_agent.drivers.simulated.kinds.black_box import SimulatedBlackBox
from edge_agent.drivers.simulated.kinds.chp import SimulatedChp
from edge_agent.drivers.simulated.kinds.electric import SimulatedBattery, SimulatedPv
from edge_agent.drivers.simulated.kinds.heat_pump import SimulatedHeatPump
from edge_agent.drivers.simulated.kinds.jobs import SimulatedAppliance, SimulatedEv, SimulatedTimedLoad
from edge_agent.drivers.simulated.kinds.water_heater import SimulatedWaterHeater

Builder = Callable[[Any, Chance, float], SimulatedDevice]
SIMULATED: dict[str, Builder] = {
    "appliance": SimulatedAppliance,
    "battery": SimulatedBattery,
    "black_box": SimulatedBlackBox,
    "chp": SimulatedChp,
    "ev": SimulatedEv,
    "heat_pump": SimulatedHeatPump,
    "pv": SimulatedPv,
    "timed_load": SimulatedTimedLoad,
    "water_heater": SimulatedWaterHeater,
}
