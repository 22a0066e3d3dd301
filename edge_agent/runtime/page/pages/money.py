"""What the home has paid, saved and earned."""

from starlette.responses import Response

from edge_agent.programs.statement import kept_statement
from edge_agent.runtime.page.visit import Routes, Visit
from hearth_runtime.slots import slot_of

_DAYS = 7


async def money(visit: Visit) -> Response:
    slot = slot_of(visit.view.status.time)
    savings, statement = await visit.query(lambda each: (each.savings.saved(slot, _DAYS), kept_statement(each.store)))
    latest = {(entry.programme, entry.event): entry for entry in (statement.entries if statement else ())}.values()
    newest_first = sorted(latest, key=lambda entry: entry.start, reverse=True)
    return visit.render("money.html", savings=savings, statement=statement, entries=newest_first, days=_DAYS)


ROUTES: Routes = (("GET", "money", money),)
