"""Membership's part of the HTTP API."""

from datetime import datetime, timedelta
from typing import Self

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, ConfigDict, Field, model_validator

from aggregator.compute.loop import on_loop
from aggregator.fleet.groups import GroupName
from aggregator.fleet.membership.enrolment import NoInvitation
from aggregator.fleet.membership.settings import Connection
from aggregator.service import Aggregator
from aggregator.web.api.parameters import Now, Service
from hearth_runtime.slots import from_epoch
from protocol.transport.topics import Name
from protocol.trust.invitation import SYSTEM_OPERATOR

routes = APIRouter(tags=["membership"])


class Admission(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    max_kw: Connection | None = Field(None, description="The most that the home can draw or feed in.")


class Invite(Admission):
    home: Name | None = None
    system_operator: bool = Field(False, description="In place of a home: who puts needs out to tender.")
    group: GroupName | None = Field(None, description="By default the home keeps the one that it has, if any.")
    hours: float = Field(72, gt=0, le=24 * 90)
    replace: bool = Field(
        False, description="The home has joined before. Its old gateway is revoked when the new joins."
    )

    @model_validator(mode="after")
    def _one_member(self) -> Self:
        if self.system_operator == (self.home is not None):
            raise ValueError("name either a home or the system operator")
        return self


class Invited(BaseModel):
    home: str
    expires: datetime


class NewInvitation(Invited):
    invitation: str = Field(description="A secret. It is shown only here.")


class Revoked(BaseModel):
    broker_told: bool = Field(description="If not, reload Mosquitto. The aggregator ignores the home either way.")


class Readmitted(BaseModel):
    max_kw: float
    readings: int = Field(description="That were doubted, and now count.")


def require_known(aggregator: Aggregator, home: str) -> None:
    if not aggregator.enrolment.is_known(home):
        raise HTTPException(404, f"no home is named {home[:64]!r}")


@routes.get("/invitations", name="show_invitations")
@on_loop
def open_invitations(aggregator: Service) -> list[Invited]:
    found = aggregator.enrolment.open_invitations()
    return [Invited(home=each.home, expires=from_epoch(each.expires)) for each in found]


@routes.delete("/invitations/{home}", name="withdraw_invitation", status_code=204)
@on_loop
def withdraw(aggregator: Service, home: str) -> None:
    """A gateway that has joined under that name stays."""
    try:
        aggregator.enrolment.withdraw(home, aggregator.enrolment.clock())
    except NoInvitation as error:
        raise HTTPException(404, str(error)) from error


@routes.post("/invitations", name="make_invitation", status_code=201)
@on_loop
def invite(aggregator: Service, asked: Invite) -> NewInvitation:
    name, life = asked.home or SYSTEM_OPERATOR, timedelta(hours=asked.hours)
    group = asked.home and asked.group and aggregator.fleet.groups.check(asked.group)
    invitation, expires = aggregator.enrolment.invite(name, life, asked.max_kw, asked.replace)
    if group:
        aggregator.fleet.place({name: group}, aggregator.enrolment.clock())
    return NewInvitation(home=name, expires=expires, invitation=str(invitation))


@routes.post("/homes/{home}/revoke", name="revoke_home")
@on_loop
def revoke(aggregator: Service, home: str, now: Now) -> Revoked:
    require_known(aggregator, home)
    return Revoked(broker_told=aggregator.enrolment.revoke(home, now))


@routes.post("/homes/{home}/readmit", name="readmit_home")
@on_loop
def readmit(aggregator: Service, home: str, asked: Admission, now: Now) -> Readmitted:
    screening, store = aggregator.screening, aggregator.store
    with store.deferred.flushed_transaction():
        require_known(aggregator, home)
        if home in screening.revoked:
            if aggregator.enrolment.credentials is not None:
                raise HTTPException(409, f"{home} is revoked, and needs a new invitation")
            screening.change_standing(home, revoked=None)
        readings = screening.readmit(home, asked.max_kw)
        store.audit.note(now, "readmitted", home=home, detail=f"up to {screening.max_kw(home):g} kW")
        return Readmitted(max_kw=screening.max_kw(home), readings=readings)
