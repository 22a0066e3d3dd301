"""The ways to steer, one file each. `base.py` says what a way provides, and a kind's `steerings` which it takes."""

from edge_agent.drivers.steering.modes import MODE
from edge_agent.drivers.steering.power_level import POWER
from edge_agent.drivers.steering.relay import RELAY
from edge_agent.drivers.steering.sg_ready import SG_READY
from edge_agent.drivers.steering.thermostat import SETPOINT

_REGISTERED = (
    RELAY,
    SETPOINT,
    POWER,
    MODE,
    SG_READY,
)
WAYS = {way.name: way for way in _REGISTERED}
