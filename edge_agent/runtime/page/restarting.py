"""What the pages that change the settings share: the file, and starting the gateway anew."""

import asyncio
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from starlette.exceptions import HTTPException
from starlette.responses import Response

from edge_agent.runtime.page.visit import Routes, Visit
from hearth_runtime.errors import InputError
from hearth_runtime.phrases import phrase

if TYPE_CHECKING:
    from edge_agent.setup.settings_file import SettingsFile, Version

_AFTERWARDS = "settings", "sharing", "check"
LATEST_CHECK = "check"


def settings_file(visit: Visit) -> "SettingsFile":
    """Here and in those pages, the set-up's code is imported when it is used, which spares a gateway its memory."""
    from edge_agent.setup.settings_file import SettingsFile

    if (site := visit.site).home_file is None:
        raise HTTPException(409, phrase("This is an example home, whose settings cannot be changed."))
    file: SettingsFile = site.state.setdefault("settings_file", SettingsFile(site.home_file, site.data_dir))
    return file


async def present_version(visit: Visit) -> "Version":
    try:
        return await asyncio.to_thread(settings_file(visit).read)
    except InputError as error:
        raise HTTPException(500, str(error)) from None


def restart(visit: Visit, then: str, meanwhile: Callable[[], Any] = lambda: None) -> Response:
    if (future := visit.site.exchange.restart(meanwhile)) is None:
        raise HTTPException(503, phrase("The gateway does not answer. It takes up its settings when it next starts."))
    visit.site.state["restart"] = future
    visit.site.state.pop(LATEST_CHECK, None)
    return visit.redirect(f"starting?then={then}")


def is_starting(visit: Visit) -> bool:
    exchange, future = visit.site.exchange, visit.site.state.get("restart")
    return (future is not None and not future.done()) or not (exchange.view or exchange.fault)


def waiting(visit: Visit, title: str, words: str) -> Response:
    return visit.render("waiting.html", 200, {"Refresh": "2"}, title=title, words=words)


async def starting(visit: Visit) -> Response:
    if is_starting(visit):
        return waiting(visit, phrase("Starting"), phrase("The gateway is starting with your settings."))
    if (future := visit.site.state.pop("restart", None)) and (error := future.exception()):
        raise HTTPException(500, str(error))
    then = visit.request.query_params.get("then")
    return visit.redirect(f"{then}?saved" if then in _AFTERWARDS and visit.site.exchange.view else "settings")


ROUTES: Routes = (("GET", "starting", starting),)
