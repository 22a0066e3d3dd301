"""At a start, carries out again the orders that the last process could not store."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from aggregator.programs.events import Events
from aggregator.service import Aggregator
from aggregator.store.audit import acting_as
from aggregator.store.deferred_writes import ORDERS_FOLDER, Order, orders_in
from aggregator.web.accounts.service import Accounts
from hearth_runtime.errors import InputError


def carry_out_unsaved_orders(data_dir: Path, aggregator: Aggregator, accounts: Accounts) -> None:
    """Before the first step, and before anyone is served."""
    deferred, folder = aggregator.store.deferred, data_dir / ORDERS_FOLDER
    deferred.folder = folder
    # Made now, since a folder takes room on the disk.
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
    for path, order in orders_in(folder).items():
        # An order may have been stored just before the process ended, and its subject is then gone.
        with acting_as(order.actor), suppress(InputError, ValueError):
            _carry_out(order, aggregator, accounts)
        deferred.write(partial(path.unlink, missing_ok=True))


def _carry_out(order: Order, aggregator: Aggregator, accounts: Accounts) -> None:
    events = Events(aggregator, lambda: order.time)
    match order.verb:
        case "cancel" | "end":
            events.cancel(int(order.subject), ends_recovery=order.verb == "end")
        case "release":
            events.release_all()
        case "revoke":
            aggregator.enrolment.revoke(order.subject, order.time)
        case "remove-person":
            accounts.remove_person(order.subject)
        case "remove-token":
            accounts.remove_token(order.subject)
        case "sign-out":
            accounts.end_session(order.subject)
