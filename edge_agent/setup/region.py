"""What is usual where the home is, which decides what is asked and what is proposed."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from energy_data.sources.areas import likely_area

_COUNTRY_BY_ZONE = {"Europe/London": "GB", "Europe/Busingen": "DE", "Pacific/Auckland": "NZ"}
_CURRENCIES = {
    "AU": "AUD", "CH": "CHF", "CZ": "CZK", "DK": "DKK", "GB": "GBP", "HU": "HUF", "MK": "MKD", "NO": "NOK",
    "NZ": "NZD", "PL": "PLN", "RO": "RON", "RS": "RSD", "SE": "SEK",
}  # fmt: skip
# Where households may pay for each kW of their peak, and the minutes over which that is usually metered.
_PEAK_MINUTES = {"AU": 30, "BE": 15, "FI": 60, "SE": 60, "US": 60}


@dataclass(frozen=True)
class Region:
    zone: str = ""
    country: str = ""
    currency: str | None = None
    is_southern: bool = False

    @property
    def usual_phases(self) -> int:
        return 1 if self.country in ("AU", "GB", "IE", "NZ") else 3

    @property
    def peak_minutes(self) -> int | None:
        return _PEAK_MINUTES.get(self.country)

    def is_summer(self, day: date) -> bool:
        return day.month in ((11, 12, 1, 2, 3) if self.is_southern else (5, 6, 7, 8, 9))


def find_region(zone: str, config: Mapping[str, Any]) -> Region:
    """`config` is Home Assistant's, which says EUR until it is told otherwise."""
    area = likely_area(zone) or ""
    by_zone = "AU" if zone.startswith("Australia/") else _COUNTRY_BY_ZONE.get(zone, area[:2])
    country, stated = by_zone or str(config.get("country") or ""), config.get("currency")
    currency = stated if stated not in (None, "EUR") else _CURRENCIES.get(country, "EUR" if area else stated)
    return Region(zone, country, currency, country in ("AU", "NZ") or (config.get("latitude") or 0) < 0)
