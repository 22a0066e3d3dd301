"""What leaves this home for its fleet, its switches, and joining and leaving. docs/security.md has the same list."""

import asyncio

from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response

from edge_agent.home.locations import identity_folder
from edge_agent.home.settings import HomeSettings, Membership
from edge_agent.programs.program import Share
from edge_agent.programs.registry import PROGRAMS
from edge_agent.runtime.page.restarting import present_version, restart, settings_file
from edge_agent.runtime.page.visit import Routes, Visit
from edge_agent.store.fleet import join_fleet, leave_fleet
from hearth_runtime.errors import InputError
from hearth_runtime.phrases import phrase
from protocol.trust.invitation import Invitation


def shares(home: HomeSettings, membership: Membership) -> list[Share]:
    return [
        Share(
            phrase("Grid power"), phrase("What the meter reads, and what the home expects to draw, with its prices.")
        ),
        Share(
            phrase("Health"),
            phrase(
                "Whether the gateway is online, steering or left out, its programmes, its model's version, counts of "
                "faults, and its warnings, which can name a device or a temperature."
            ),
        ),
        Share(
            phrase("Household use"),
            phrase(
                "The power of everything that is not steered, to train forecasts. It can show when someone is at "
                "home. Without it, the meter still shows it while the devices are idle."
            ),
            membership.share_load,
            "share_load",
        ),
        *(share for program in PROGRAMS for share in program.shares(home, membership)),
    ]


async def sharing(visit: Visit, refusal: str = "") -> Response:
    membership, can_switch = await _membership(visit)
    return visit.render(
        "sharing.html",
        422 if refusal else 200,
        shares=shares(visit.view.home, membership),
        membership=dict(membership),
        can_switch=can_switch,
        has_credentials=identity_folder(visit.site.data_dir).exists(),
        is_saved="saved" in visit.request.query_params,
        refusal=refusal,
    )


async def switch(visit: Visit) -> Response:
    """The form names one key and the state that it is to have, so an old form undoes nobody's change."""
    running, (membership, _) = visit.view.home.aggregator, await _membership(visit)
    on, key = visit.form.get("to") == "on", visit.form.get("key")
    if not (share := next((each for each in shares(visit.view.home, membership) if key and each.key == key), None)):
        raise HTTPException(400, phrase("There is no such switch."))
    if on and share.obstacle:
        raise HTTPException(409, share.obstacle)
    wanted = share.on if on else share.off
    try:
        has_changed = await asyncio.to_thread(settings_file(visit).save_lasting, {("aggregator", share.key): wanted})
    except InputError as error:
        raise HTTPException(409, str(error)) from None
    if running and (has_changed or getattr(running, share.key) != wanted):
        return restart(visit, "sharing")
    return visit.redirect("sharing?saved")


async def join(visit: Visit) -> Response:
    async with visit.site.state.setdefault("joining", asyncio.Lock()):
        if visit.view.home.aggregator or identity_folder(visit.site.data_dir).exists():
            raise HTTPException(409, phrase("This home is in a fleet already. Leave that one first."))
        try:
            invitation = Invitation.parse(visit.form.get("invitation", ""))
        except InputError:
            words = phrase("That is not a whole invitation. It begins with hg1: and ends in 40 letters and digits.")
            return await sharing(visit, words)
        try:
            await asyncio.to_thread(join_fleet, invitation, visit.site.data_dir)
        except InputError as error:
            return await sharing(visit, phrase("The home could not join: {cause}", cause=str(error)))
    return restart(visit, "sharing")


async def leave(visit: Visit) -> Response:
    def leave_once() -> None:
        if identity_folder(visit.site.data_dir).exists():
            leave_fleet(visit.site.data_dir)

    return restart(visit, "sharing", leave_once)


async def _membership(visit: Visit) -> tuple[Membership, bool]:
    """What is shared or would be on joining, and whether that can be changed here."""
    running = visit.view.home.aggregator
    if visit.site.home_file is None or not (version := await present_version(visit)).exists:
        return running or Membership(), False
    try:
        return running or Membership.model_validate(version.table.get("aggregator", {})), True
    except ValidationError:
        return Membership(), False


ROUTES: Routes = (
    ("GET", "sharing", sharing),
    ("POST", "sharing", switch),
    ("POST", "join", join),
    ("POST", "leave", leave),
)
