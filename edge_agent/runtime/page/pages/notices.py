"""The notices alone. A page whose content stays as it is asks for this every 2 seconds, in place of itself."""

from starlette.responses import Response

from edge_agent.runtime.page.visit import NoGateway, Routes, Visit


async def notices(visit: Visit) -> Response:
    if visit.site.exchange.view is None:
        raise NoGateway
    return visit.render("page.html")


ROUTES: Routes = (("GET", "notices", notices),)
