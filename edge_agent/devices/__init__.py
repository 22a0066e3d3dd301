"""The kinds of device, one file each. `kind.py` says what a kind provides."""

from typing import Annotated

from pydantic import Field

from edge_agent.devices.appliance import Appliance
from edge_agent.devices.battery import Battery
from edge_agent.devices.black_box import BlackBox
from edge_agent.devices.chp import Chp
from edge_agent.devices.ev import Ev
from edge_agent.devices.heat_pump import HeatPump
from edge_agent.devices.pv import Pv
from edge_agent.devices.timed_load import TimedLoad
from edge_agent.devices.water_heater import WaterHeater

Device = Annotated[
    Appliance | Battery | BlackBox | Chp | Ev | HeatPump | Pv | TimedLoad | WaterHeater,
    Field(discriminator="kind"),
]
