"""People and tokens in the HTTP API."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field

from aggregator.store.accounts import Role
from aggregator.web.accounts.service import AccountName, Accounts
from hearth_runtime.slots import from_epoch


class Account(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: AccountName
    role: Role = "viewer"


class PersonView(Account):
    has_password: bool


class AskedLink(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: AccountName
    role: Role | None = Field(None, description="By default the person's present role, or viewer.")


class NewLink(Account):
    link: str = Field(description="A secret that works once, within 24 hours. It is shown only here.")


class TokenView(Account):
    made: datetime


class NewToken(Account):
    token: str = Field(description="A secret. It is shown only here.")


def link_to(console_url: str, secret: str) -> str:
    return f"{console_url}/welcome?link={secret}"


def people_of(accounts: Accounts) -> list[PersonView]:
    invited = {each.name: (each.role, False) for each in accounts.passes("link") if each.name}
    known = invited | {name: (role, True) for name, role in accounts.people()}
    return [PersonView(name=name, role=role, has_password=has) for name, (role, has) in sorted(known.items())]


def tokens_of(accounts: Accounts) -> list[TokenView]:
    return [TokenView(name=each.name, role=each.role, made=from_epoch(each.made)) for each in accounts.passes("token")]


def account_routes(accounts: Accounts, console_url: str) -> APIRouter:
    routes = APIRouter(tags=["access"])

    @routes.get("/people")
    def show_people() -> list[PersonView]:
        return people_of(accounts)

    @routes.post("/people", status_code=201)
    def make_sign_in_link(asked: AskedLink) -> NewLink:
        """For a new person, a forgotten password, or another role. It takes effect when the link is used."""
        secret, role = accounts.new_link(asked.name, asked.role)
        return NewLink(name=asked.name, role=role, link=link_to(console_url, secret))

    @routes.delete("/people/{name}", status_code=204)
    def remove_person(name: str) -> None:
        accounts.remove_person(name)

    @routes.get("/tokens")
    def show_tokens() -> list[TokenView]:
        return tokens_of(accounts)

    @routes.post("/tokens", status_code=201)
    def make_token(asked: Account) -> NewToken:
        return NewToken(name=asked.name, role=asked.role, token=accounts.new_token(asked.name, asked.role))

    @routes.delete("/tokens/{name}", status_code=204)
    def remove_token(name: str) -> None:
        accounts.remove_token(name)

    return routes
