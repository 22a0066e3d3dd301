"""What a page calls a device."""

from hearth_runtime.phrases import phrase

_AS_WRITTEN_BY_INIT = {
    "battery": phrase("battery"),
    "solar": phrase("solar panels"),
    "car": phrase("car"),
    "heating": phrase("room heating"),
    "cooling": phrase("room cooling"),
    "heat_pump": phrase("heat pump"),
    "water": phrase("hot water"),
    "pump": phrase("pump"),
    "roof": phrase("solar panels"),
    "dishwasher": phrase("dishwasher"),
}


def device_name(name: str) -> str:
    """A name that the resident chose is not translated."""
    return _AS_WRITTEN_BY_INIT.get(name) or name.replace("_", " ")
