"""The questions about what a kWh costs and earns."""

from typing import Any

import typer
from pydantic import TypeAdapter

from edge_agent.setup import candidates
from edge_agent.setup.draft import Draft
from edge_agent.setup.feeds import FoundPrices, currency_of, find_prices
from edge_agent.setup.interview import Interview
from edge_agent.setup.questions import NONE, ask, ask_hours, ask_price, ask_secret, ask_share, choose, heading
from energy_data.feeds.settings import AnyPriceSource
from energy_data.sources.areas import likely_area

_ENTITY = "home-assistant"
_SOURCES = {
    "energy-charts": "The day-ahead market, from Energy-Charts (most of Europe, no account)",
    "nordpool": "The day-ahead market, from Nord Pool",
    "entsoe": "The day-ahead market, from ENTSO-E (needs a token)",
    "awattar": "aWATTar",
    "octopus": "Octopus Agile",
    "fixed": "One fixed price",
    "periods": "Fixed prices by the time of day",
}
_EXPORT = "What an exported kWh earns"


def ask_prices(home: Interview) -> None:
    heading("Prices")
    finder, area = home.finder, likely_area(home.region.zone)
    found = {prices.entity: prices for prices in find_prices(finder.inventory)}
    finder.take(*found)
    options = {entity: f"{prices.supplier}, from {entity}" for entity, prices in found.items()}
    if (has_list := finder.has(candidates.PRICES)) or (home.asks_all and home.has_entities):
        options[_ENTITY] = "Another entity of Home Assistant" if found else "An entity of Home Assistant"
    usual = "energy-charts" if area else "octopus" if home.region.country == "GB" else "fixed"
    source = choose("Where do they come from", options | _SOURCES, next(iter(options)) if found or has_list else usual)
    if source == _ENTITY and (entity := finder.ask("The entity", candidates.PRICES)):
        is_final = typer.confirm("Do its prices include fees and tax?", True)
        found[source] = FoundPrices("", entity, currency_of(finder.chosen[entity]), is_final)
    if prices := found.get(source):
        _ask_terms(home, prices.currency, prices.includes_tax, has_export_feed=bool(prices.export_entity))
        home.draft.add("tariff.feed", source=_ENTITY, entity=prices.entity, includes_tax=prices.includes_tax)
        if prices.export_entity:
            home.draft.add("tariff.export_feed", source=_ENTITY, entity=prices.export_entity)
    elif source in (_ENTITY, "fixed", "periods"):
        _ask_fixed(home, has_periods=source == "periods")
    else:
        feed = _ask_feed(home.draft, source, area)
        _ask_terms(home, feed.get("currency", "GBP" if source == "octopus" else "EUR"), source == "octopus")
        home.draft.add("tariff.feed", **feed)


def _ask_fixed(home: Interview, has_periods: bool) -> None:
    import_price = ask_price(f"What a kWh costs{' at most times' if has_periods else ''}, such as 0.30", None)
    periods: list[dict[str, Any]] = []
    while has_periods and (not periods or typer.confirm("Are there more hours with a price of their own?", False)):
        hours = ask_hours("Hours with another price, such as 23:30-05:30", None)
        periods.append({"start": hours.start, "end": hours.end, "import_price": ask_price("Their price", None)})
    home.draft.add("tariff", currency=home.region.currency, import_price=import_price, periods=periods or None)
    home.draft.add("tariff", export_price=_ask_export_price(home))


def _ask_terms(home: Interview, currency: str | None, is_final: bool, has_export_feed: bool = False) -> None:
    """What is added to a feed's prices, and what export earns."""
    if currency and home.region.currency not in (None, currency):
        typer.echo(f"  Those prices are in {currency}. Give each amount in {currency} too, for nothing is converted.")
    home.draft.add("tariff", currency=currency or home.region.currency)
    if is_final:
        home.draft.add("tariff", export_price=None if has_export_feed else _ask_export_price(home))
        return
    home.draft.add("tariff", import_fee=ask_price("Fees for each kWh on top of that, before tax, such as 0.15", None))
    home.draft.add("tariff", tax_rate=ask_share("Tax on both"))
    home.draft.add("tariff", export_price=ask_price(f"{_EXPORT}, or {NONE} for the market's price", None, True))


def _ask_export_price(home: Interview) -> float:
    """Nothing is a bad guess for a home with PV."""
    return float(ask_price(f"{_EXPORT}, such as 0.08", None if home.seems_to_have_pv else 0))


def _ask_feed(draft: Draft, source: str, area: str | None) -> dict[str, Any]:
    feed: dict[str, Any] = {"source": source}

    def checked(**more: str) -> str:
        TypeAdapter(AnyPriceSource).validate_python(feed | more)
        return next(iter(more.values()))

    if source == "entsoe":
        feed["token"] = draft.secret("entsoe-token", ask_secret("Your ENTSO-E token"))
    if source == "octopus":
        question = "The product's code, as your account shows it"
        feed["product"] = ask(question, "AGILE-24-10-01", lambda text: checked(product=text.upper(), area="A"))
    question = "Your region's letter, A to P" if source == "octopus" else "Your bidding area"
    feed["area"] = ask(question, None if source == "octopus" else area, lambda text: checked(area=text))
    if source == "nordpool":
        feed["currency"] = ask("The currency of your bill", "EUR", lambda text: checked(currency=text.upper()))
    return feed
