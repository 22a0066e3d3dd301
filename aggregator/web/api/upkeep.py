"""The audit log, and a home's export and erasure, in the HTTP API."""

from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from aggregator.compute.loop import on_loop
from aggregator.settlement.service import booked_between
from aggregator.store.audit import Action, SentSignal
from aggregator.store.home_data import archive
from aggregator.web.api.membership import require_known
from aggregator.web.api.parameters import Now, Service
from protocol.messages import Time

routes = APIRouter()


class AuditLog(BaseModel):
    """The newest, the oldest first. Signals are listed only for one home."""

    actions: list[Action]
    signals: list[SentSignal]


class Erased(BaseModel):
    alias: str = Field(description="The name under which its amounts stay in the ledger.")
    balance: Decimal


@routes.get("/audit")
@on_loop
def show_audit(
    aggregator: Service,
    home: str | None = None,
    since: Time | None = None,
    until: Time | None = None,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 1000,
) -> AuditLog:
    audit, span = aggregator.store.audit, booked_between(since, until)
    actions = audit.actions(home, *span, limit)
    if home is not None and not actions:
        require_known(aggregator, home)
    return AuditLog(actions=actions, signals=audit.signals(home, *span, limit) if home else [])


@routes.post("/homes/{home}/export", response_class=Response, responses={200: {"content": {"application/zip": {}}}})
def export_home(aggregator: Service, home: str, now: Now) -> Response:
    def note_export() -> None:
        require_known(aggregator, home)
        with aggregator.store.transaction():
            aggregator.store.audit.note(now, "exported", home=home)

    aggregator.loop.call(note_export)
    files = aggregator.read(lambda reader: list(reader.home_data.files(home)))
    named = {"Content-Disposition": f'attachment; filename="{home}.zip"'}
    return Response(archive(files), media_type="application/zip", headers=named)


@routes.delete("/homes/{home}")
def erase_home(aggregator: Service, home: str, now: Now) -> Erased:
    aggregator.loop.call(require_known, aggregator, home)
    alias = aggregator.erase(home, now)
    return Erased(alias=alias, balance=aggregator.loop.call(aggregator.store.books.balance, alias))
