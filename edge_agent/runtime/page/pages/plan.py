"""The plan for the next 24 hours."""

from starlette.responses import Response

from edge_agent.runtime.page.charts import plan_charts
from edge_agent.runtime.page.visit import Routes, Visit


async def plan(visit: Visit) -> Response:
    status = visit.view.status
    return visit.render("plan.html", charts=status.plan and plan_charts(status, status.plan, visit.language))


ROUTES: Routes = (("GET", "plan", plan),)
