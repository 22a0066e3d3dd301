"""The kinds of device, one file each. A kind is its settings and its part of the plan."""

from typing import Annotated

from pydantic import Field

from edge_agent.devices.battery import Battery
from edge_agent.devices.pv import Pv

Device = Annotated[Battery | Pv, Field(discriminator="kind")]
