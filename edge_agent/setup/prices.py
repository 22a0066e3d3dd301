"""The questions about what a kWh costs and earns."""

from typing import Any

from pydantic import TypeAdapter

from edge_agent.setup import candidates, topics
from edge_agent.setup.dialogue import NONE
from edge_agent.setup.feeds import FoundPrices, currency_of, find_prices
from edge_agent.setup.interview import Interview
from energy_data.feeds.settings import AnyPriceSource
from energy_data.sources.areas import likely_area
from hearth_runtime.phrases import phrase

_ENTITY = "home-assistant"
_SOURCES = {
    "energy-charts": phrase("The day-ahead market, from Energy-Charts (most of Europe, no account)"),
    "nordpool": phrase("The day-ahead market, from Nord Pool"),
    "entsoe": phrase("The day-ahead market, from ENTSO-E (needs a token)"),
    "awattar": "aWATTar",
    "octopus": "Octopus Agile",
    "fixed": phrase("One fixed price"),
    "periods": phrase("Fixed prices by the time of day"),
}


def ask_prices(home: Interview) -> None:
    home.begin(topics.PRICES)
    finder, area = home.finder, likely_area(home.region.zone)
    found = {prices.entity: prices for prices in find_prices(finder.inventory)}
    finder.take(*found)
    options = {
        entity: phrase("{supplier}, from {entity}", supplier=prices.supplier, entity=entity)
        for entity, prices in found.items()
    }
    if (has_list := finder.has(candidates.PRICES)) or (home.asks_all and home.has_entities):
        options[_ENTITY] = (
            phrase("Another entity of Home Assistant") if found else phrase("An entity of Home Assistant")
        )
    usual = "energy-charts" if area else "octopus" if home.region.country == "GB" else "fixed"
    source = home.ask.choose(
        phrase("Where do they come from"), options | _SOURCES, next(iter(options)) if found or has_list else usual
    )
    if source == _ENTITY and (entity := finder.ask(phrase("The entity"), candidates.PRICES)):
        is_final = home.ask.confirm(phrase("Do its prices include fees and tax?"), True)
        found[source] = FoundPrices("", entity, currency_of(finder.chosen[entity]), is_final)
    if prices := found.get(source):
        _ask_terms(home, prices.currency, prices.includes_tax, has_export_feed=bool(prices.export_entity))
        home.draft.add("tariff.feed", source=_ENTITY, entity=prices.entity, includes_tax=prices.includes_tax)
        if prices.export_entity:
            home.draft.add("tariff.export_feed", source=_ENTITY, entity=prices.export_entity)
    elif source in (_ENTITY, "fixed", "periods"):
        _ask_fixed(home, has_periods=source == "periods")
    else:
        feed = _ask_feed(home, source, area)
        _ask_terms(home, feed.get("currency", "GBP" if source == "octopus" else "EUR"), source == "octopus")
        home.draft.add("tariff.feed", **feed)


def _ask_fixed(home: Interview, has_periods: bool) -> None:
    question = (
        phrase("What a kWh costs at most times, such as 0.30")
        if has_periods
        else phrase("What a kWh costs, such as 0.30")
    )
    import_price = home.ask.price(question, None, hint=phrase("With all fees and tax, as on your bill."))
    periods: list[dict[str, Any]] = []
    while has_periods and (
        not periods or home.ask.confirm(phrase("Are there more hours with a price of their own?"), False)
    ):
        hours = home.ask.hours(phrase("Hours with another price, such as 23:30-05:30"), None)
        periods.append(
            {"start": hours.start, "end": hours.end, "import_price": home.ask.price(phrase("Their price"), None)}
        )
    home.draft.add("tariff", currency=home.region.currency, import_price=import_price, periods=periods or None)
    home.draft.add("tariff", export_price=_ask_export_price(home))


def _ask_terms(home: Interview, currency: str | None, is_final: bool, has_export_feed: bool = False) -> None:
    """What is added to a feed's prices, and what export earns."""
    if currency and home.region.currency not in (None, currency):
        home.say(
            phrase(
                "Those prices are in {currency}. Give each amount in {currency} too, for nothing is converted.",
                currency=currency,
            )
        )
    home.draft.add("tariff", currency=currency or home.region.currency)
    if is_final:
        home.draft.add("tariff", export_price=None if has_export_feed else _ask_export_price(home))
        return
    home.draft.add(
        "tariff", import_fee=home.ask.price(phrase("Fees for each kWh on top of that, before tax, such as 0.15"), None)
    )
    home.draft.add("tariff", tax_rate=home.ask.share(phrase("Tax on both, in percent")))
    question, hint = phrase("What an exported kWh earns"), phrase("Leave this empty if it earns the market's price.")
    printed = f"{question}, or {NONE} for the market's price"
    home.draft.add("tariff", export_price=home.ask.price(question, None, optional=True, hint=hint, printed=printed))


def _ask_export_price(home: Interview) -> float:
    """Nothing is a bad guess for a home with PV."""
    return float(
        home.ask.price(phrase("What an exported kWh earns, such as 0.08"), None if home.seems_to_have_pv else 0)
    )


def _ask_feed(home: Interview, source: str, area: str | None) -> dict[str, Any]:
    feed: dict[str, Any] = {"source": source}

    def checked(**more: str) -> str:
        TypeAdapter(AnyPriceSource).validate_python(feed | more)
        return next(iter(more.values()))

    if source == "entsoe":
        feed["token"] = home.draft.secret(
            "entsoe-token", home.ask.secret(phrase("Your ENTSO-E token"), example="token")
        )
    if source == "octopus":
        question = phrase("The product's code, as your account shows it")
        feed["product"] = home.ask.text(
            question, "AGILE-24-10-01", lambda text: checked(product=text.upper(), area="A")
        )
    question = phrase("Your region's letter, A to P") if source == "octopus" else phrase("Your bidding area")
    feed["area"] = home.ask.text(
        question,
        None if source == "octopus" else area,
        lambda text: checked(area=text),
        example="A" if source == "octopus" else "AT",
    )
    if source == "nordpool":
        feed["currency"] = home.ask.text(
            phrase("The currency of your bill"), "EUR", lambda text: checked(currency=text.upper())
        )
    return feed
