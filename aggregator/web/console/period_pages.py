"""What is owed for each month, its statements, and the entries that an operator makes."""

import secrets
from decimal import Decimal
from typing import Any

from fastapi import APIRouter, Response

from aggregator.programs.forms import Form
from aggregator.settlement.periods import span_of
from aggregator.web.api import events, periods
from aggregator.web.console.visit import Operator, Viewer, Visit, go_to
from hearth_runtime.errors import InputError
from hearth_runtime.web.pages import typed_number

pages = APIRouter()
_SHOWN_STATEMENTS = 200


@pages.get("/periods")
def show_periods(visit: Viewer) -> Response:
    return _periods_page(visit)


@pages.post("/periods/close")
def close_period(visit: Operator) -> Response:
    form, console = Form(visit.form), visit.console
    if closing := form.build(periods.Closing, period=form.read("period", str), earlier_is_paid="earlier" in form.typed):
        try:
            return go_to(f"/periods/{periods.close_period(console.aggregator, console.clock(), closing).period}")
        except InputError as error:
            form.errors["period"] = str(error)
    return _periods_page(visit, 422, errors={"": form.errors["period"]})


@pages.post("/periods/correction")
def correct(visit: Operator) -> Response:
    form, console = Form(visit.form), visit.console
    typed = {"home": form.read("home", str), "amount": form.read("amount", _amount), "reason": form.read("reason", str)}
    if correction := form.build(periods.Correction, {}, **typed):
        try:
            periods.correct(console.aggregator, console.clock(), correction, visit.form.get("key"))
            return go_to(f"/homes/{correction.home}")
        except InputError as error:
            name, _, cause = str(error).partition(": ")
            form.errors |= {name: cause} if name in typed else {"": str(error)}
    return _periods_page(visit, 422, errors=form.errors)


@pages.get("/periods/{period}.csv")
def export_period(visit: Viewer, period: periods.Month) -> Response:
    return periods.export_statements(visit.console.aggregator, period)


@pages.get("/periods/{period}")
def show_period(visit: Viewer, period: periods.Month, search: str = "") -> Response:
    statements = periods.show_statements(visit.console.aggregator, period)
    found = [each for each in statements if search.strip().lower() in each.home.lower()]
    return visit.page(
        "period.html", period=period, statements=statements, found=found, most=_SHOWN_STATEMENTS, search=search
    )


@pages.post("/periods/{period}/paid")
def mark_period(visit: Operator, period: periods.Month) -> Response:
    periods.mark_period(visit.console.aggregator, visit.console.clock(), period, _marking(visit))
    return go_to(f"/periods/{period}")


@pages.get("/periods/statements/{number}.csv")
def export_statement(visit: Viewer, number: str) -> Response:
    return periods.export_period_statement(visit.console.aggregator, number)


@pages.get("/periods/statements/{number}")
def show_statement(visit: Viewer, number: str) -> Response:
    return visit.page("statement.html", statement=periods.show_statement(visit.console.aggregator, number))


@pages.post("/periods/statements/{number}/paid")
def mark_statement(visit: Operator, number: str) -> Response:
    marked = periods.mark_statement(visit.console.aggregator, visit.console.clock(), number, _marking(visit))
    return go_to(f"/periods/statements/{marked.number}")


@pages.post("/events/{event_id}/revenue")
def share_revenue(visit: Operator, event_id: int) -> Response:
    form = Form(visit.form)
    if (revenue := form.build(events.Revenue, amount=form.read("amount", _amount))) is None:
        raise InputError(f"the revenue {form.errors['amount']}")
    events.share_revenue(visit.console.aggregator, visit.console.events, event_id, revenue)
    return go_to(f"/events/{event_id}")


def _amount(text: str) -> Decimal:
    return Decimal(repr(typed_number(text)))


def _marking(visit: Visit) -> periods.Marking:
    form = Form(visit.form)
    typed = {"is_paid": "undo" not in form.typed, "reference": form.read("reference", str, is_needed=False)}
    if (marking := form.build(periods.Marking, {}, **typed)) is None:
        raise InputError(f"the reference: {form.errors['reference']}")
    return marking


def _periods_page(visit: Visit, status: int = 200, **values: Any) -> Response:
    aggregator, now = visit.console.aggregator, visit.console.clock()
    found = periods.show_periods(aggregator, now)
    over = [
        p.period for p in found if not p.closed and span_of(p.period, aggregator.market.zone).end <= now.timestamp()
    ]
    return visit.page("periods.html", status, periods=found, over=over[::-1], key=secrets.token_hex(8), **values)
