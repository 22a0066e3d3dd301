"""What leaves this home for its aggregator. docs/security.md has the same list."""

from starlette.responses import Response

from edge_agent.home.settings import HomeSettings
from edge_agent.programs.program import Share
from edge_agent.programs.registry import PROGRAMS
from edge_agent.runtime.page.visit import Routes, Visit


def shares(home: HomeSettings) -> list[Share]:
    if (joined := home.aggregator) is None:
        return []
    return [
        Share("Grid power", "What the meter reads, and what the home expects to draw, with its prices."),
        Share(
            "Health",
            "Whether the gateway is online, steering or left out, its programmes, its model's version, counts of "
            "faults, and its warnings, which can name a device or a temperature.",
        ),
        Share(
            "Household use",
            "The power of everything that is not steered, to train forecasts. It can show when someone is at home. "
            "Without it, the meter still shows it while the devices are idle.",
            joined.share_load,
            "share_load",
        ),
        *(share for program in PROGRAMS for share in program.shares(home, joined)),
    ]


async def sharing(visit: Visit) -> Response:
    return visit.render("sharing.html", shares=shares(visit.view.home))


ROUTES: Routes = (("GET", "sharing", sharing),)
