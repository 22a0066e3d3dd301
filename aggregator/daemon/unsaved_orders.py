"""At a start, carries out again the orders that the last process could not store."""

import logging
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

from aggregator.compute.loop import on_loop
from aggregator.programs.events import Events
from aggregator.service import Aggregator
from aggregator.store import Store
from aggregator.store.audit import Action, acting_as
from aggregator.store.deferred_writes import ORDERS_FOLDER, Order, orders_in
from aggregator.web.accounts.service import Accounts
from hearth_runtime.errors import InputError
from protocol.trust.invitation import SYSTEM_OPERATOR

log = logging.getLogger(__name__)


@on_loop
def carry_out_unsaved_orders(aggregator: Aggregator, data_dir: Path, now: datetime) -> None:
    """Before the first step, and before anyone is served."""
    deferred, folder = aggregator.store.deferred, data_dir / ORDERS_FOLDER
    deferred.folder = folder
    # Made now, since a folder takes room on the disk.
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
    for path, order in orders_in(folder).items():
        try:
            if act := _act_that_undid(order, aggregator.store, now):
                log.warning("the order %s is dropped, since %s has later %s", path.name, act.actor, act.action)
            else:
                # An order may have been stored just before the process ended, and its subject is then gone.
                with acting_as(order.actor), suppress(InputError):
                    _carry_out(order, aggregator)
        except Exception:
            log.exception("the order %s has failed, and is tried again at the next start", path.name)
        else:
            deferred.write(partial(path.unlink, missing_ok=True))
    # A release stores its hold first, and the process may have ended before it stored the cancellations.
    if (hold := aggregator.store.requests.hold()) and (events := Events(aggregator.context, lambda: now)).open_ids():
        with acting_as(hold.by):
            events.release_all()


def _act_that_undid(order: Order, store: Store, now: datetime) -> Action | None:
    """A standby may have led the fleet since the order was given, without knowing of it."""

    def undoes(act: Action) -> bool:
        match order.verb:
            case "release":
                is_automatic = act.actor == SYSTEM_OPERATOR or act.actor.startswith("openadr (")
                return act.action == "resumed" or (act.action.startswith("requested ") and not is_automatic)
            case "revoke":
                return act.home == order.subject and act.action in ("invited", "readmitted")
            case "withdraw":
                return (act.home, act.action) == (order.subject, "invited")
            case "remove-person":
                return (act.action, act.detail) == ("made a sign-in link", f"for {order.subject}")
            case "remove-token":
                return act.action == "made a token" and act.detail.startswith(f"{order.subject},")
        return False

    return next(filter(undoes, store.audit.actions(None, order.time.timestamp() + 1, now.timestamp() + 1, 10**9)), None)


def _carry_out(order: Order, aggregator: Aggregator) -> None:
    events = Events(aggregator.context, lambda: order.time)
    accounts = Accounts(aggregator.store, aggregator.loop, lambda: order.time)
    for programme in aggregator.programmes.with_events.values():
        programme.recall(order.time)
    match order.verb:
        case "cancel" | "end":
            events.cancel(int(order.subject), ends_recovery=order.verb == "end")
        case "release":
            events.release_all()
        case "revoke":
            aggregator.enrolment.revoke(order.subject, order.time)
        case "withdraw":
            aggregator.enrolment.withdraw(order.subject, order.time)
        case "remove-person":
            accounts.remove_person(order.subject)
        case "remove-token":
            accounts.remove_token(order.subject)
        case "sign-out":
            accounts.remove(order.subject)
