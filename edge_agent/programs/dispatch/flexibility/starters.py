"""The device bundles that ship in the package."""

from functools import cache
from pathlib import Path

from protocol.models.devices.model import DeviceModel, load_device_model

STARTERS_FOLDER = Path(__file__).parents[3] / "models" / "starter"


@cache
def starter_model(name: str) -> DeviceModel:
    return load_device_model(STARTERS_FOLDER / name)
