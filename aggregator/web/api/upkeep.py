"""The audit log, and a home's export and erasure, in the HTTP API."""

from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from aggregator.service import Aggregator
from aggregator.settlement.service import booked_between
from aggregator.store.audit import Action, SentSignal
from aggregator.store.home_data import archive
from aggregator.web.api.membership import require_known
from hearth_runtime.slots import Clock
from protocol.messages import Time


class AuditLog(BaseModel):
    """The newest, the oldest first. Signals are listed only for one home."""

    actions: list[Action]
    signals: list[SentSignal]


class Erased(BaseModel):
    alias: str = Field(description="The name under which its amounts stay in the ledger.")
    balance: Decimal


def upkeep_routes(aggregator: Aggregator, clock: Clock) -> APIRouter:
    routes, store, loop = APIRouter(), aggregator.store, aggregator.loop

    def note_export(home: str) -> None:
        require_known(aggregator, home)
        with store.transaction():
            store.audit.note(clock(), "exported", home=home)

    @routes.get("/audit")
    @loop.command
    def show_audit(
        home: str | None = None,
        since: Time | None = None,
        until: Time | None = None,
        limit: Annotated[int, Query(ge=1, le=100_000)] = 1000,
    ) -> AuditLog:
        span = booked_between(since, until)
        actions = store.audit.actions(home, *span, limit)
        if home is not None and not actions:
            require_known(aggregator, home)
        return AuditLog(actions=actions, signals=store.audit.signals(home, *span, limit) if home else [])

    @routes.post("/homes/{home}/export", response_class=Response, responses={200: {"content": {"application/zip": {}}}})
    def export_home(home: str) -> Response:
        loop.call(note_export, home)
        files = aggregator.read(lambda reader: list(reader.home_data.files(home)))
        named = {"Content-Disposition": f'attachment; filename="{home}.zip"'}
        return Response(archive(files), media_type="application/zip", headers=named)

    @routes.delete("/homes/{home}")
    def erase_home(home: str) -> Erased:
        loop.call(require_known, aggregator, home)
        alias = aggregator.erase(home, clock())
        return Erased(alias=alias, balance=loop.call(store.books.balance, alias))

    return routes
