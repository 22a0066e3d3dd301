"""`hearth-aggregator period`, `correct` and `revenue`."""

import json
import re
import sys
from decimal import Decimal, InvalidOperation
from typing import Annotated

import typer

from aggregator.cli.client import DEFAULT_DATA_DIR, DataDir, call, print_table
from hearth_runtime.errors import InputError
from hearth_runtime.process.commands import AsJson

periods = typer.Typer(help="Close a month into statements, and mark them as paid.", no_args_is_help=True)
Month = Annotated[str, typer.Argument(metavar="MONTH", help="Such as 2026-03.")]
Either = Annotated[str, typer.Argument(metavar="MONTH|NUMBER", help="Such as 2026-03, or a statement's S2026-03-0001.")]
Amount = Annotated[str, typer.Argument(metavar="AMOUNT", help="Such as 12.50.")]


@periods.command("list")
def list_periods(data_dir: DataDir = DEFAULT_DATA_DIR, as_json: AsJson = False) -> None:
    """Print what is owed for each month, closed or not."""
    found = call(data_dir, "GET", "/settlement/periods")
    if as_json:
        print(json.dumps({"periods": found}))
        return
    columns = {name: [each[name] for each in found] for name in ("period", "closed", "currency", "homes")}
    print_table(columns | {name: [Decimal(each[name]) for each in found] for name in ("total", "unpaid")}, [], False, 4)


@periods.command()
def close(
    month: Month,
    earlier_is_paid: Annotated[
        bool,
        typer.Option("--earlier-is-paid", help="In the first closing, leave out what was booked before the month."),
    ] = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    as_json: AsJson = False,
) -> None:
    """Make a statement for each home. That cannot be undone."""
    if not _route(month).startswith("/settlement/periods"):
        raise InputError(f"{month!r} is not a month. Write it like 2026-03")
    closed = call(data_dir, "POST", "/settlement/periods", {"period": month, "earlier_is_paid": earlier_is_paid})
    words = "{period} is closed. Statements: {homes}, for {total} {currency} in all"
    print(json.dumps(closed) if as_json else words.format(**closed))


@periods.command()
def show(name: Either, data_dir: DataDir = DEFAULT_DATA_DIR, as_json: AsJson = False) -> None:
    """Print a closed month's statements, or one statement's lines, as CSV."""
    route = _route(name) + ("/statements" if len(name) == len("2026-03") else "")
    if as_json:
        found = call(data_dir, "GET", route)
        print(json.dumps({"statements": found} if isinstance(found, list) else found))
    else:
        sys.stdout.write(call(data_dir, "GET", f"{route}.csv"))


@periods.command()
def paid(
    name: Either,
    reference: Annotated[str, typer.Option(help="Of the transfer.")] = "",
    undo: Annotated[bool, typer.Option("--undo", help="Mark it as not paid.")] = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Mark a statement as paid, or all of a month's. No money is moved."""
    call(data_dir, "POST", f"{_route(name)}/paid", {"is_paid": not undo, "reference": reference})
    print(f"{name} is marked as {'not ' if undo else ''}paid")


def correct(
    home: str,
    amount: Amount,
    reason: Annotated[str, typer.Option(help="The member sees it.")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
    as_json: AsJson = False,
) -> None:
    """Book an amount by hand, for the next statement. One below zero takes some back."""
    entry = call(
        data_dir, "POST", "/settlement/corrections", {"home": home, "amount": _money(amount), "reason": reason}
    )
    print(json.dumps(entry) if as_json else f"entry {entry['number']} adds {entry['amount']} to the balance of {home}")


def revenue(
    request_id: Annotated[int, typer.Argument(metavar="ID", help="Of an event that is settled.")],
    amount: Amount,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    as_json: AsJson = False,
) -> None:
    """Say what an event earned you, so that its homes get their share. A later amount replaces the earlier."""
    settled = call(data_dir, "POST", f"/events/{request_id}/revenue", {"amount": _money(amount)})
    print(json.dumps(settled) if as_json else f"the homes of request {request_id} get {settled['revenue_share']}")


def _route(name: str) -> str:
    if not (found := re.fullmatch(r"(S)?2[01]\d\d-(?:0[1-9]|1[0-2])(?(1)-\d{4,9})", name, re.ASCII)):
        raise InputError(f"{name[:20]!r} is no month, such as 2026-03, and no statement, such as S2026-03-0001")
    return f"/settlement/{'statements' if found[1] else 'periods'}/{name}"


def _money(text: str) -> str:
    try:
        return f"{Decimal(text):f}"
    except InvalidOperation:
        raise InputError(f"{text[:20]!r} is not an amount. Write it like 12.50") from None
