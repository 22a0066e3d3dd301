"""Where a scenario's homes come from, one file for each source."""

from typing import Annotated

from pydantic import Field

from fleet_sim.populations.citylearn import CityLearnHomes
from fleet_sim.populations.generated import GeneratedHomes
from fleet_sim.populations.heat_wave import HeatWaveHomes

Population = Annotated[GeneratedHomes | CityLearnHomes | HeatWaveHomes, Field(discriminator="kind")]
