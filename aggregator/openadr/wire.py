"""An event as a VTN writes it. Unknown fields are ignored, and null stands for a field's default."""

import calendar
import re
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, StrictInt, ValidationError, model_validator
from pydantic.alias_generators import to_camel

from energy_data.sources.replies import quoted
from hearth_runtime.errors import first_fault
from hearth_runtime.slots import from_epoch

FOREVER = 7_226_582_400.0
"""The year 2199, in epoch seconds."""
OBJECT_ID = re.compile(r"[\w-]{1,128}", re.ASCII)
MOST_VALUES = 3000
_DURATION = re.compile(
    r"-?P(?=.)(?:#Y)?(?:#M)?(?:#W)?(?:#D)?(?:T(?=.)(?:#H)?(?:#M)?(?:#S)?)?".replace("#", r"(\d{1,12}(?:\.\d{1,9})?)")
)


@dataclass(frozen=True)
class Duration:
    """Months stay apart, since their length depends on when they begin."""

    months: int
    seconds: float
    is_negative: bool

    def __bool__(self) -> bool:
        return bool(self.months or self.seconds)

    def after(self, start: float) -> float:
        if self.is_negative and self:
            raise ValueError("a duration is negative")
        if self.months:
            time = from_epoch(start)
            year, month = divmod(12 * time.year + time.month - 1 + self.months, 12)
            if year > 2199:
                return FOREVER
            start = time.replace(year, month + 1, min(time.day, calendar.monthrange(year, month + 1)[1])).timestamp()
        return min(start + self.seconds, FOREVER)


def _duration(text: Any) -> Duration:
    if not (isinstance(text, str) and (found := _DURATION.fullmatch(text))):
        raise ValueError(f"{quoted(text)!r} is no duration like PT1H")
    years, months, weeks, days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
    if years % 1 or months % 1:
        raise ValueError("a fraction of a month or a year has no certain length")
    seconds += 60 * (minutes + 60 * (hours + 24 * (days + 7 * weeks)))
    return Duration(int(12 * years + months), seconds, text.startswith("-"))


def _start(text: Any) -> float | Literal["now"]:
    if isinstance(text, str) and text.startswith("0001-01-01"):
        return "now"
    try:
        time = datetime.fromisoformat(text.upper())
    except (AttributeError, ValueError):
        raise ValueError(f"{quoted(text)!r} is no time like 2027-01-12T17:00:00Z") from None
    if time.tzinfo is None or not 1970 <= time.year < 2199:
        raise ValueError(f"{quoted(text)!r} lacks a UTC offset, or lies outside the years 1970 to 2198")
    return time.timestamp()


_Duration = Annotated[Duration | None, PlainValidator(_duration)]
_Start = Annotated[float | Literal["now"] | None, PlainValidator(_start)]
_Int32 = Annotated[StrictInt, Field(ge=-(2**31), lt=2**31)]
_Count = Annotated[StrictInt, Field(ge=-1, lt=2**31)]


class _Object(BaseModel):
    model_config = ConfigDict(frozen=True, alias_generator=to_camel)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, given: Any) -> Any:
        return {key: value for key, value in given.items() if value is not None} if isinstance(given, dict) else given


class Period(_Object):
    start: _Start = None
    duration: _Duration = None
    randomize_start: _Duration = None

    @property
    def cancels(self) -> bool:
        return self.start == "now" and self.duration is not None and not self.duration


class Payload(_Object):
    type: str
    values: list[Any]


class Interval(_Object):
    id: _Int32
    interval_period: Period = Period()
    payloads: list[Payload] = Field([], max_length=50)


class PayloadDescriptor(_Object):
    payload_type: str
    units: str | None = None
    currency: str | None = None


class ReportDescriptor(_Object):
    payload_type: str
    reading_type: str | None = None
    units: str | None = None
    targets: tuple[str, ...] = ()
    aggregate: bool = False
    start_interval: _Count = -1
    num_intervals: _Count = -1
    historical: bool = True
    frequency: _Count = -1
    repeat: _Count = 1
    report_intervals: Literal["INTERVALS", "SUB_INTERVALS", "OPEN_INTERVALS"] = "INTERVALS"

    @property
    def is_ad_hoc(self) -> bool:
        """One report, at a time or of intervals that the VEN chooses."""
        return self.repeat == 1 and (self.frequency == 0 or self.report_intervals == "OPEN_INTERVALS")


def _descriptor_or_fault(given: Any) -> ReportDescriptor | str:
    """A report that cannot be understood must not take its event's limit with it."""
    try:
        return ReportDescriptor.model_validate(given)
    except ValidationError as error:
        return quoted(first_fault(error))


class WireEvent(_Object):
    modification_date_time: _Start = None
    priority: Annotated[StrictInt, Field(ge=0, le=2**53)] | None = None
    targets: list[str] = []
    duration: _Duration = None
    interval_period: Period = Period()
    intervals: list[Interval] = Field([], max_length=MOST_VALUES)
    payload_descriptors: list[PayloadDescriptor] = []
    report_descriptors: list[Annotated[ReportDescriptor | str, PlainValidator(_descriptor_or_fault)]] = Field(
        [], max_length=MOST_VALUES
    )

    @property
    def is_cancelled(self) -> bool:
        # The User Guide asks for an ad hoc report with the very period that otherwise cancels.
        if not self.intervals and any(not isinstance(each, str) and each.is_ad_hoc for each in self.report_descriptors):
            return False
        periods = [interval.interval_period for interval in self.intervals]
        return self.interval_period.cancels or (bool(periods) and all(period.cancels for period in periods))
