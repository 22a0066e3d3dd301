"""Loads the bundles that black boxes name. The last one that worked is kept, and stands in for one that does not."""

import logging
import sqlite3
from collections.abc import Mapping

from pydantic import ValidationError

from edge_agent.devices.black_box import BlackBox
from edge_agent.store import Store
from hearth_runtime.errors import InputError
from protocol.models.devices.bundle import DeviceBundle
from protocol.models.devices.model import DeviceModel, load_device_model
from protocol.models.onnx_runner import ModelError
from protocol.transport.codec import encode

log = logging.getLogger(__name__)


class BlackBoxModels:
    def __init__(self, devices: Mapping[str, BlackBox], store: Store) -> None:
        self.warnings: list[str] = []
        self.by_device = {name: self._load(name, device, store) for name, device in devices.items()}

    def _load(self, name: str, device: BlackBox, store: Store) -> DeviceModel | None:
        key = f"device_model/{name}"
        try:
            model = checked_model(device)
        except InputError as error:
            previous = _previous(store.recall(key))
            self.warnings.append(f"{name}'s bundle: {error}{'. The previous one stays' * (previous is not None)}")
            log.warning(self.warnings[-1])
            return previous
        try:
            store.keep(key, encode(model.bundle))
        except sqlite3.Error as error:
            log.error("cannot keep a copy of %s's bundle: %s", name, error)
        return model


def checked_model(device: BlackBox) -> DeviceModel:
    model = load_device_model(device.model)
    if fault := device.bundle_fault(model.manifest):
        raise InputError(f"{device.model}: {fault}")
    return model


def _previous(kept: bytes | None) -> DeviceModel | None:
    try:
        return None if kept is None else DeviceModel(DeviceBundle.model_validate_json(kept))
    except (ValidationError, ModelError):
        return None
