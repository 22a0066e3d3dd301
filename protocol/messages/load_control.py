"""The messages of load control: between gateways and their aggregator, and between it and a system operator."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from protocol.messages import MAX_SLOTS, Count, DeviceName, Identifier, Message, Note, Part, Price, SlotStart, Time

MOST_UNITS = 16
MOST_SWITCHED_MINUTES = 30
MOST_TENDER_SLOTS = 48


def _on_minute(time: Time) -> Time:
    if time.timestamp() % 60:
        raise ValueError("must be a whole minute")
    return time


MinuteStart = Annotated[Time, AfterValidator(_on_minute)]
Temperature = Annotated[float, Field(ge=-70, le=120)]
Heat = Annotated[float, Field(ge=-2000, le=2000)]
Minutes = Annotated[float, Field(ge=0, le=720)]
Resistance = Annotated[float, Field(ge=1e-6, le=1e9)]
Capacity = Annotated[float, Field(ge=1e-6, le=1e9)]
Sheds = Annotated[tuple[Annotated[float, Field(ge=0, le=1e9)], ...], Field(min_length=1, max_length=MOST_TENDER_SLOTS)]
_PER_SLOT = Field(min_length=1, max_length=MAX_SLOTS)
Temperatures = Annotated[tuple[Temperature, ...], _PER_SLOT]


class UnitModel(Part):
    """An on/off unit and its building. A list has one value for each quarter-hour."""

    mode: Literal["heat", "cool"]
    rated_kw: float = Field(gt=0, le=500)
    air_kwh_per_k: Capacity
    wall_kwh_per_k: Capacity
    air_outdoor_k_per_kw: Resistance
    air_wall_k_per_kw: Resistance
    wall_outdoor_k_per_kw: Resistance
    setpoint_c: Temperature
    deadband_k: float = Field(ge=0, le=20)
    min_on_minutes: Minutes
    min_off_minutes: Minutes
    through_thermostat: bool = Field(description="It can then be switched only a deadband or more inside its band.")
    cop: Annotated[tuple[Annotated[float, Field(ge=0.01, le=30)], ...], _PER_SLOT]
    outdoor_c: Temperatures
    gains_kw: Annotated[tuple[Heat, ...], _PER_SLOT]
    min_c: Temperatures
    max_c: Temperatures


class ThermalModel(Message):
    """Sent with each plan by a home that has joined load control."""

    type: Literal["thermal_model"] = "thermal_model"
    sent: Time
    start: SlotStart
    units: dict[DeviceName, UnitModel] = Field(max_length=MOST_UNITS)


class UnitReport(Part):
    air_c: Temperature
    wall_c: Temperature
    unexplained_kw: Heat = Field(description="The heat that the model has lately missed. Add it to the gains.")
    on: bool
    held_minutes: Minutes = Field(description="For how much longer a minimum time keeps it as it is.")
    delay_minutes: int = Field(ge=0, le=10, description="From a command to its effect.")
    power_kw: float = Field(ge=0, le=1000, description="The mean since the last report.")
    declined: Note = Field("", description="Why it is left to its thermostat. Empty if it follows switching.")


class ThermalState(Message):
    """Sent each minute. A unit whose readings are missing is left out."""

    type: Literal["thermal_state"] = "thermal_state"
    sent: Time
    units: dict[DeviceName, UnitReport] = Field(max_length=MOST_UNITS)


class Switching(Message):
    """When each unit should run. A unit that is not named, or whose minutes have passed, is left to its thermostat."""

    type: Literal["switching"] = "switching"
    id: Identifier
    sequence: Count = Field(description="Rises with each one. A lower one never replaces a higher one.")
    start: MinuteStart
    expires: Time
    units: dict[DeviceName, Annotated[str, Field(pattern=rf"^[01]{{1,{MOST_SWITCHED_MINUTES}}}$")]] = Field(
        max_length=MOST_UNITS,
        description="1 or 0 for each minute from `start`. The gateway allows for the unit's delay.",
    )
    shed: tuple[Time, Time] | None = Field(
        None, description="The shed's start and end. Between them, no other device takes up what the units save."
    )

    @model_validator(mode="after")
    def _short_lived(self) -> Self:
        if not self.start < self.expires <= self.start + timedelta(minutes=MOST_SWITCHED_MINUTES):
            raise ValueError(f"expires must be after start, by at most {MOST_SWITCHED_MINUTES} minutes")
        return self


class Tender(Message):
    """A system operator asks for bids."""

    type: Literal["tender"] = "tender"
    id: Identifier
    start: SlotStart
    need_kw: Sheds


class BidStep(Part):
    price: Price = Field(description="For each kWh shed.")
    shed_kw: Sheds = Field(description="On top of the cheaper steps. Any part of it can be taken.")


class Bid(Message):
    type: Literal["bid"] = "bid"
    tender_id: Identifier
    steps: tuple[BidStep, ...] = Field(max_length=32)
    reason: Note = Field("", description="Why there are no steps.")


class Instruction(Message):
    """The part of a bid that is taken."""

    type: Literal["instruction"] = "instruction"
    tender_id: Identifier
    shed_kw: Sheds
    price: Annotated[tuple[Price, ...], Field(max_length=MOST_TENDER_SLOTS, description="The clearing price.")]


class Confirmation(Message):
    type: Literal["confirmation"] = "confirmation"
    tender_id: Identifier
    shed_kw: Sheds = Field(description="What the aggregator now expects to deliver.")
    reason: Note = Field("", description="Why that is less than the instruction.")
