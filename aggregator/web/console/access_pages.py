"""Signing in and out, sign-in links, people and tokens."""

import re
from typing import Any, get_args

from fastapi import APIRouter, Response

from aggregator.programs.forms import WHOLE_FORM, Form
from aggregator.store.accounts import Role
from aggregator.web.accounts.routes import Account, AskedLink, link_to, people_of, tokens_of
from aggregator.web.accounts.service import account_name
from aggregator.web.console.visit import Anyone, Operator, Viewer, Visit, go_to, signed_in
from hearth_runtime.errors import InputError
from hearth_runtime.web.passwords import TooManyAttempts

pages = APIRouter()
_OWN_PATH = re.compile(r"(/[\w.-]+)+", re.ASCII)
_SPENT = "this link has been used, or has expired. `hearth-aggregator sign-in-link NAME` makes another"


@pages.get("/sign-in")
def sign_in_form(visit: Anyone, then: str = "") -> Response:
    return visit.page("sign_in.html", typed={"then": then}, is_new=not visit.console.accounts.people())


@pages.post("/sign-in")
def sign_in(visit: Anyone) -> Response:
    form, client = visit.form, visit.request.client
    try:
        caller = visit.console.accounts.person_with(
            form.get("name", ""), form.get("password", ""), client.host if client else ""
        )
    except TooManyAttempts as error:
        answer = visit.page("sign_in.html", 429, errors={WHOLE_FORM: str(error)}, is_new=False)
        answer.headers["Retry-After"] = str(error.seconds)
        return answer
    if caller is None:
        return visit.page("sign_in.html", 401, errors={"password": "does not go with this name"}, is_new=False)
    return signed_in(visit.request, caller, then if _OWN_PATH.fullmatch(then := form.get("then", "")) else "/")


@pages.post("/sign-out")
def sign_out(visit: Viewer) -> Response:
    visit.console.accounts.sessions.sign_out(visit.request, answer := go_to("/sign-in"))
    return answer


@pages.get("/welcome")
def welcome_form(visit: Anyone, link: str = "") -> Response:
    if (invited := visit.console.accounts.caller("link", link)) is None:
        return visit.page("fault.html", 403, cause=_SPENT)
    return visit.page("welcome.html", link=link, invited=invited)


@pages.post("/welcome")
def welcome(visit: Anyone) -> Response:
    accounts, form, link = visit.console.accounts, Form(visit.form), visit.form.get("link", "")
    if (invited := accounts.caller("link", link)) is None:
        return visit.page("fault.html", 403, cause=_SPENT)
    name, password = invited.name or form.read("name", account_name), visit.form.get("password", "")
    if password != visit.form.get("again"):
        form.errors["again"] = "differs from the password"
    try:
        if not form.errors:
            caller = accounts.redeem(link, name, password)
            return signed_in(visit.request, caller) if caller else go_to("/welcome")
    except InputError as error:
        form.errors["password"] = str(error)
    return visit.page("welcome.html", 422, link=link, invited=invited, errors=form.errors)


@pages.get("/access")
def access(visit: Operator) -> Response:
    return _access_page(visit)


@pages.post("/access/people")
def make_link(visit: Operator) -> Response:
    accounts, form = visit.console.accounts, Form(visit.form)
    if (asked := form.build(AskedLink, {"name": "person"}, **_account(form, "person"))) is None:
        return _access_page(visit, 422, errors=form.errors)
    secret, role = accounts.new_link(asked.name, asked.role)
    link = link_to(visit.console.url or str(visit.request.base_url).rstrip("/"), secret)
    advice = f"Pass this link to the {role} {asked.name}. It works once, within 24 hours."
    return _access_page(visit, typed={}, secret=(advice, link))


@pages.post("/access/tokens")
def make_token(visit: Operator) -> Response:
    if asked := (form := Form(visit.form)).build(Account, {"name": "token"}, **_account(form, "token")):
        try:
            token = visit.console.accounts.new_token(asked.name, asked.role)
            return _access_page(visit, typed={}, secret=(f"Copy the token {asked.name} now.", token))
        except InputError as error:
            form.errors["token"] = str(error).removeprefix("name: ")
    return _access_page(visit, 422, errors=form.errors)


@pages.post("/access/people/remove")
def remove_person(visit: Operator) -> Response:
    name = visit.form.get("name", "")
    if visit.caller and visit.caller.name == name:
        raise InputError("you cannot remove yourself")
    effect = "They are signed out at once, and their password and any link stop working. Tokens stay."
    if question := visit.question(f"Remove {name}?", effect, f"Remove {name}", "/access"):
        return question
    visit.console.accounts.remove_person(name)
    return go_to("/access")


@pages.post("/access/tokens/remove")
def remove_token(visit: Operator) -> Response:
    name, effect = visit.form.get("name", ""), "Every program that uses it is refused at once."
    if question := visit.question(f"Remove the token {name}?", effect, f"Remove {name}", "/access"):
        return question
    visit.console.accounts.remove_token(name)
    return go_to("/access")


def _account(form: Form, field: str) -> dict[str, Any]:
    return {"name": form.read(field, str), "role": role if (role := form.typed.get("role")) in get_args(Role) else None}


def _access_page(visit: Visit, status: int = 200, **values: Any) -> Response:
    accounts = visit.console.accounts
    shown = {"people": people_of(accounts), "tokens": tokens_of(accounts), "secret": None}
    return visit.page("access.html", status, **shown | values)
