"""Which fleet a gateway runs in: by its credentials, or for a trial by its settings and flags."""

import logging
from pathlib import Path

from pydantic import ValidationError

from edge_agent.home.locations import identity_folder
from edge_agent.home.settings import HomeSettings, Membership
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.errors import InputError, first_fault
from protocol.trust.identity import Identity

log = logging.getLogger(__name__)

_ADVICE = "Ask the fleet's operator for an invitation, and run `hearth-edge join`"


def with_flags(settings: HomeSettings, **flags: str | None) -> HomeSettings:
    """The flags override the file's `[aggregator]` table."""
    if not (given := {key: value for key, value in flags.items() if value is not None}):
        return settings
    table = settings.aggregator.model_dump(exclude_unset=True) if settings.aggregator else {}
    try:
        return settings.model_copy(update={"aggregator": Membership.model_validate(table | given)})
    except ValidationError as error:
        raise InputError(f"--{first_fault(error)}") from error


def as_member(settings: HomeSettings, data_dir: Path) -> tuple[HomeSettings, Identity | None]:
    """The settings then have a whole `[aggregator]` table, or none."""
    table, alone = settings.aggregator or Membership(), settings.model_copy(update={"aggregator": None})
    if (folder := identity_folder(data_dir)).exists():
        try:
            identity = Identity(folder)
        except InputError as error:
            log.error("%s. The home runs alone. %s", error, _ADVICE)
            return alone, None
        return with_flags(settings, **_address(table, identity)), identity
    if not (table.broker or table.home):
        if settings.aggregator is not None:
            log.warning("the home has not joined a fleet, so [aggregator] has no effect. %s", _ADVICE)
        return alone, None
    if missing := [f"--{key}" for key in ("broker", "home") if not getattr(table, key)]:
        raise InputError(f"joining a fleet also needs {' and '.join(missing)}")
    BrokerAddress.parse(table.broker, may_have_tls=True).check_for_trial(_ADVICE)
    return settings, None


def _address(table: Membership, identity: Identity) -> dict[str, str]:
    """A broker in the settings is another way to the same one, as through a tunnel."""
    terms = identity.terms
    if table.home not in ("", terms.name) or ("fleet" in table.model_fields_set and table.fleet != terms.fleet):
        raise InputError(f"this home has joined {terms.fleet} as {terms.name}. Give no other home or fleet")
    if table.broker and not table.broker.startswith("mqtts:"):
        raise InputError(f"this home has joined {terms.fleet} at {terms.broker}. Leave the broker {table.broker} out")
    return {"broker": table.broker or terms.broker, "home": terms.name, "fleet": terms.fleet}
