"""Control on and off, and changes to the settings file: its everyday values, or all of its text."""

import asyncio
import re
from typing import TYPE_CHECKING, Any

from starlette.exceptions import HTTPException
from starlette.responses import Response

from edge_agent.drivers.control.journal import Journal
from edge_agent.runtime.page.device_names import device_name
from edge_agent.runtime.page.restarting import present_version, restart, settings_file
from edge_agent.runtime.page.visit import NoGateway, Routes, Visit
from hearth_runtime.errors import InputError
from hearth_runtime.phrases import phrase

if TYPE_CHECKING:
    from edge_agent.setup.settings_file import Version
    from edge_agent.setup.values import Value

_TITLES = {"tariff": phrase("prices and fees"), "grid": phrase("main fuse and grid")}


async def settings(visit: Visit) -> Response:
    if visit.site.home_file is None:
        return visit.render("settings.html", version=None, fault=visit.site.exchange.fault, is_saved=False)
    from edge_agent.setup.values import value_groups

    file, version, fault = settings_file(visit), await present_version(visit), visit.site.exchange.fault
    if not (version.exists or visit.site.exchange.view):
        return visit.redirect("set-up")
    return visit.render(
        "settings.html",
        version=version,
        # The gateway's own words could repeat a value of the file.
        fault=(file.fault(version) if version.exists else "") or fault,
        held=list(Journal(visit.site.data_dir).holds) if visit.site.exchange.fault else [],
        groups={group: _title(group) for group in value_groups(version.table)},
        can_undo=await asyncio.to_thread(file.can_undo),
        is_saved="saved" in visit.request.query_params,
    )


async def control(visit: Visit) -> Response:
    if visit.site.exchange.view is None:
        raise NoGateway
    on = visit.form.get("control") == "on"
    await visit.hand_in(lambda controls, now: controls.switched("control", on, now))
    return visit.redirect("" if on else "settings")


async def values(visit: Visit) -> Response:
    version = await present_version(visit)
    return _values_form(visit, version, visit.request.query_params.get("of", ""))


async def save_values(visit: Visit) -> Response:
    from edge_agent.setup.settings_file import Outdated

    version, group, form = await present_version(visit), visit.form.get("of", ""), visit.form
    changes: dict[tuple[str, ...], Any] = {}
    errors, shown = dict[str, str](), _group(version, group)
    for value in shown:
        try:
            if (typed := form.get(value.name, "").strip()) != value.text:
                changes[value.keys] = value.read(typed)
        except ValueError as error:
            errors[value.name] = str(error)
    if errors and form.get("stamp") == version.stamp:
        return _values_form(visit, version, group, form, errors)
    try:
        has_changed = await asyncio.to_thread(settings_file(visit).save_values, changes, form.get("stamp", ""))
    except Outdated as error:
        return _values_form(visit, await present_version(visit), group, refusal=str(error))
    except InputError as error:
        faults = [line.partition(": ") for line in str(error).splitlines()]
        errors = {name: cause for name, _, cause in faults if any(name == value.name for value in shown)}
        return _values_form(visit, version, group, form, errors, "" if len(errors) == len(faults) else str(error))
    return restart(visit, "settings") if has_changed else visit.redirect("settings")


async def text(visit: Visit) -> Response:
    version = await _showable(visit)
    fault = (settings_file(visit).fault(version) if version.exists else "") or visit.site.exchange.fault
    return _editor(visit, 200, version.text, version.stamp, fault)


async def save_text(visit: Visit) -> Response:
    from edge_agent.setup.hidden_secrets import hide_typed
    from edge_agent.setup.settings_file import Outdated

    file, typed, stamp = settings_file(visit), visit.form.get("text", ""), visit.form.get("stamp", "")
    await _showable(visit)
    try:
        has_changed = await asyncio.to_thread(lambda: file.save_text(typed, stamp, [visit.site.given_tables()]))
    except InputError as error:
        kept, unsaved = await asyncio.to_thread(hide_typed, typed), ""
        if isinstance(error, Outdated):
            version = await _showable(visit)
            kept, unsaved, stamp = version.text, kept, version.stamp
        return _editor(visit, 422, kept, stamp, str(error), unsaved)
    return restart(visit, "settings") if has_changed or visit.site.exchange.fault else visit.redirect("settings")


async def undo(visit: Visit) -> Response:
    try:
        await asyncio.to_thread(settings_file(visit).undo, visit.form.get("stamp", ""))
    except InputError as error:
        raise HTTPException(409, str(error)) from None
    return restart(visit, "settings")


async def start_again(visit: Visit) -> Response:
    return restart(visit, "settings")


async def _showable(visit: Visit) -> "Version":
    if not (version := await present_version(visit)).hides_all:
        raise HTTPException(409, phrase("A secret in the settings cannot be hidden, so their text is not shown."))
    return version


def _editor(visit: Visit, code: int, text: str, stamp: str, refusal: str, unsaved: str = "") -> Response:
    """`text` has its secrets hidden. A phone wraps its lines, so the one that a refusal names is quoted."""
    at = int(found[1]) if (found := re.search(r"\(at line (\d+)", refusal)) else 0
    line = "".join(text.split("\n")[at - 1 : at]).strip()
    return visit.render("settings_text.html", code, text=text, stamp=stamp, refusal=refusal, line=line, unsaved=unsaved)


def _title(group: str) -> str:
    return _TITLES.get(group) or device_name(group.removeprefix("devices."))


def _group(version: "Version", group: str) -> "list[Value]":
    from edge_agent.setup.values import value_groups

    if (found := value_groups(version.table).get(group)) is None:
        raise HTTPException(404)
    return found


def _values_form(
    visit: Visit,
    version: "Version",
    group: str,
    typed: dict[str, str] | None = None,
    errors: dict[str, str] | None = None,
    refusal: str = "",
) -> Response:
    shown = _group(version, group)
    return visit.render(
        "settings_values.html",
        422 if errors or refusal else 200,
        title=_title(group),
        group=group,
        values=shown,
        stamp=version.stamp,
        typed=typed or {value.name: value.text for value in shown},
        errors=errors or {},
        refusal=refusal,
    )


ROUTES: Routes = (
    ("GET", "settings", settings),
    ("POST", "control", control),
    ("GET", "settings-values", values),
    ("POST", "settings-values", save_values),
    ("GET", "settings-text", text),
    ("POST", "settings-text", save_text),
    ("POST", "settings-undo", undo),
    ("POST", "start-again", start_again),
)
