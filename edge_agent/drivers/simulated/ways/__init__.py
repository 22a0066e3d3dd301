"""The simulated twin of each way to steer. `simulated/interface.py` says what a twin provides."""

from edge_agent.drivers.simulated.interface import SimulatedWay
from edge_agent.drivers.simulated.ways.modes import SimulatedModes
from edge_agent.drivers.simulated.ways.power_level import SimulatedPowerLevel
from edge_agent.drivers.simulated.ways.relay import SimulatedRelay
from edge_agent.drivers.simulated.ways.sg_ready import SimulatedSgReady
from edge_agent.drivers.simulated.ways.thermostat import SimulatedThermostat

SIMULATED_WAYS: dict[str, SimulatedWay] = {
    "mode": SimulatedModes(),
    "power": SimulatedPowerLevel(),
    "relay": SimulatedRelay(),
    "setpoint": SimulatedThermostat(),
    "sg_ready": SimulatedSgReady(),
}
