"""Europe's bidding areas, under one name for every source."""

import difflib
import re

EIC_CODES = {
    "AT": "10YAT-APG------L", "BE": "10YBE----------2", "BG": "10YCA-BULGARIA-R", "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N", "DE-LU": "10Y1001A1001A82H", "DK1": "10YDK-1--------W", "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I", "ES": "10YES-REE------0", "FI": "10YFI-1--------U", "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y", "HR": "10YHR-HEP------M", "HU": "10YHU-MAVIR----U", "IE(SEM)": "10Y1001A1001A59C",
    "IT-North": "10Y1001A1001A73I", "IT-Centre-North": "10Y1001A1001A70O", "IT-Centre-South": "10Y1001A1001A71M",
    "IT-South": "10Y1001A1001A788", "IT-Calabria": "10Y1001C--00096J", "IT-Sicily": "10Y1001A1001A75E",
    "IT-Sardinia": "10Y1001A1001A74G", "LT": "10YLT-1001A0008Q", "LV": "10YLV-1001A00074", "ME": "10YCS-CG-TSO---S",
    "MK": "10YMK-MEPSO----8", "NL": "10YNL----------L", "NO1": "10YNO-1--------2", "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J", "NO4": "10YNO-4--------9", "NO5": "10Y1001A1001A48H", "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W", "RO": "10YRO-TEL------P", "RS": "10YCS-SERBIATSOV", "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N", "SE3": "10Y1001A1001A46L", "SE4": "10Y1001A1001A47J", "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
}  # fmt: skip
_OTHER_NAMES = {"DE": "DE-LU", "LU": "DE-LU", "GER": "DE-LU", "TEL": "RO", "IE": "IE(SEM)"}
_BY_CITY = {
    "Amsterdam": "NL", "Athens": "GR", "Belgrade": "RS", "Berlin": "DE-LU", "Bratislava": "SK", "Brussels": "BE",
    "Bucharest": "RO", "Budapest": "HU", "Copenhagen": "DK1", "Dublin": "IE(SEM)", "Helsinki": "FI", "Lisbon": "PT",
    "Ljubljana": "SI", "Luxembourg": "DE-LU", "Madrid": "ES", "Oslo": "NO1", "Paris": "FR", "Podgorica": "ME",
    "Prague": "CZ", "Riga": "LV", "Rome": "IT-North", "Skopje": "MK", "Sofia": "BG", "Stockholm": "SE3",
    "Tallinn": "EE", "Vienna": "AT", "Vilnius": "LT", "Warsaw": "PL", "Zagreb": "HR", "Zurich": "CH",
}  # fmt: skip


def likely_area(timezone: str) -> str | None:
    """In Denmark, Italy, Norway and Sweden, which have several, it is the one where most people live."""
    return _BY_CITY.get(timezone.removeprefix("Europe/"))


def known_area(name: str) -> str:
    """Letter case and punctuation do not matter, and an EIC code will do."""
    names = {area: area for area in EIC_CODES} | _OTHER_NAMES | {code: area for area, code in EIC_CODES.items()}
    if area := {_plain(spelling): area for spelling, area in names.items()}.get(_plain(name)):
        return area
    close = [area for area in EIC_CODES if area[:2] == name[:2].upper()] or difflib.get_close_matches(name, EIC_CODES)
    raise ValueError(f"{name!r} is not a bidding area. Use one of {', '.join(close or EIC_CODES)}")


def _plain(name: str) -> str:
    return re.sub(r"[^A-Z0-9]", "", name.upper())
