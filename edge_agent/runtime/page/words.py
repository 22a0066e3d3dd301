"""Names, reasons and warnings, as the page prints them."""


def capitalised(text: str) -> str:
    return (text[:1].upper() + text[1:]).replace(" °C", "\N{NO-BREAK SPACE}°C")
